package main

import (
	"fmt"
	"os"
	"os/exec"
	"time"
)

// A side is a command that is started again and again.
type side struct {
	name, log string
	argv      []string

	cmd     *exec.Cmd
	exited  chan struct{} // closed when the process exits; set to nil once that has been handled
	started time.Time
	kills   int
}

func (s *side) start() error {
	log, err := os.OpenFile(s.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	s.started = time.Now()
	fmt.Fprintf(log, "--- %s: started, after %d kills\n", s.started.Format("15:04:05.000"), s.kills)
	cmd, exited := exec.Command(s.argv[0], s.argv[1:]...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = cmd.Wait() // the result is read from ProcessState
		close(exited)
	}()
	s.cmd, s.exited = cmd, exited
	return nil
}

func (s *side) running() bool { return s.exited != nil }

// kill sends SIGKILL, and reports whether that is what ended the process. If not,
// its own exit is still to be seen.
func (s *side) kill() bool {
	if !s.running() {
		return false
	}
	_ = s.cmd.Process.Kill() // it may just have ended
	<-s.exited
	if s.cmd.ProcessState.Exited() {
		return false
	}
	s.exited = nil
	s.kills++
	return true
}

//go:build linux

package testnet

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// elsewhere runs do, which may move the thread to another network namespace, and
// brings the thread back. The thread must live on: its children die with it.
func elsewhere(do func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	// Entering the namespace that it is in proves that the thread will be able to return.
	if err := enter(home); err != nil {
		return fmt.Errorf("the lab needs root for its network namespaces: %w", err)
	}
	doErr := do()
	if err := enter(home); err != nil {
		panic(fmt.Sprintf("a thread is stuck in the lab's network: %v", err))
	}
	return doErr
}

func enter(namespace *os.File) error { return unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET) }

func (n *Network) addNamespace(host Host) error {
	return elsewhere(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("cannot make a network namespace: %w", err)
		}
		namespace, err := os.Open(threadNamespace)
		if err == nil {
			n.namespaces[host] = namespace
		}
		return err
	})
}

// startOn starts a command in a host's namespace, and never anywhere else.
func (n *Network) startOn(host Host, cmd *exec.Cmd) error {
	namespace, ok := n.namespaces[host]
	if !ok {
		return fmt.Errorf("the network has no host %s", host)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return elsewhere(func() error {
		if err := enter(namespace); err != nil {
			return err
		}
		return cmd.Start()
	})
}

// sh runs a script on a host, and returns its output.
func (n *Network) sh(host Host, script string) ([]byte, error) {
	var out, complaints bytes.Buffer
	cmd := exec.Command("sh", "-ec", script)
	cmd.Stdout, cmd.Stderr = &out, &complaints
	err := n.startOn(host, cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		return nil, fmt.Errorf("setting up %s (this needs iproute2, nftables and ethtool): %w\n%s", host, err, &complaints)
	}
	return out.Bytes(), nil
}

// A Process runs on a host. Its fields are set once Done is closed.
type Process struct {
	Ended   time.Time
	Code    int // -1 if it was killed
	CPU     time.Duration
	PeakRSS int64 // bytes; Linux reports no less than the starting program's own peak

	pid  int
	done chan struct{}
}

// Start runs a program on a host, with its output going to log.
func (n *Network) Start(host Host, argv []string, log *os.File) (*Process, error) {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	return n.watch(host, cmd)
}

// watch starts a command on a host, and collects its usage when it ends.
func (n *Network) watch(host Host, cmd *exec.Cmd) (*Process, error) {
	if err := n.startOn(host, cmd); err != nil {
		return nil, err
	}
	p := &Process{Code: -1, pid: cmd.Process.Pid, done: make(chan struct{})}
	n.processes = append(n.processes, p)
	go func() {
		defer close(p.done)
		err := cmd.Wait()
		p.Ended = time.Now()
		if _, exited := errors.AsType[*exec.ExitError](err); err == nil || exited {
			state := cmd.ProcessState
			p.Code, p.CPU = state.ExitCode(), state.UserTime()+state.SystemTime()
			p.PeakRSS = int64(int(state.SysUsage().(*syscall.Rusage).Maxrss)) << 10
		}
	}()
	return p, nil
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Stop kills the process and its children, and waits for it.
func (p *Process) Stop() {
	if !p.Exited() {
		_ = syscall.Kill(-p.pid, syscall.SIGKILL) // it may just have ended
	}
	<-p.done
}

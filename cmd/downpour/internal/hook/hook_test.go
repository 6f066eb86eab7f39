//go:build unix

package hook

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"downpour/receiver"
)

func finished(name string) receiver.Finished {
	return receiver.Finished{Summary: receiver.Summary{Transfer: receiver.Transfer{Name: name, Bytes: 5}, Paths: []string{name}}}
}

// start returns a runner whose hooks' ends and slowness can be waited for.
func start(command string, output io.Writer) (r *Runner, ended chan error, slow chan struct{}) {
	ended, slow = make(chan error, 2*queueLength), make(chan struct{}, 64)
	return Start(Options{
		Command: command, Out: "/srv", Output: output,
		Ended: func(_ receiver.Summary, _ time.Duration, err error) { ended <- err },
		Slow:  func(receiver.Summary, time.Duration) { slow <- struct{}{} },
	}), ended, slow
}

func TestHooksRunInOrderWithTheFacts(t *testing.T) {
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	r, ended, _ := start(`echo "$TRANSFER_PATH $TRANSFER_BYTES $(grep -c '"out":"/srv"')"; test "$TRANSFER_NAME" != bad`, output)
	repeat, failure := finished("repeat"), finished("failure")
	repeat.Repeat, failure.Err = true, io.EOF
	for _, event := range []receiver.Event{finished("bad"), repeat, failure, receiver.Notice{}, finished("$(echo x); y")} {
		r.Event(event)
	}
	if first, second := <-ended, <-ended; first == nil || second != nil {
		t.Errorf("the hooks ended with %v and %v", first, second)
	}
	r.Stop()
	if got, _ := os.ReadFile(output.Name()); string(got) != "/srv/bad 5 1\n/srv/$(echo x); y 5 1\n" || len(ended) > 0 {
		t.Errorf("the hooks printed %q", got)
	}
}

func TestStuckHookHoldsNothingUp(t *testing.T) {
	r, ended, slow := start("sleep 60", nil)
	r.slowAfter = time.Millisecond
	r.Event(finished("stuck"))
	<-slow
	for range queueLength + 1 {
		r.Event(finished("waiting"))
	}
	r.Stop()
	if len(ended) != queueLength+2 {
		t.Fatalf("%d hooks are accounted for", len(ended))
	}
	for _, want := range []error{errBehind, errStopped, errSkipped} {
		if got := <-ended; !errors.Is(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestVariablesCannotSetFlags(t *testing.T) {
	for _, variable := range new(Runner).variables(receiver.Summary{}) {
		if strings.HasPrefix(variable, "DOWNPOUR_") {
			t.Error(variable)
		}
	}
}

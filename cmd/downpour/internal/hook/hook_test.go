//go:build unix

package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"downpour/receiver"
	"downpour/store"
)

// A memoryReceipt is a receipt that is not on disk. Read its marks only after its hook has ended.
type memoryReceipt struct {
	summary           receiver.Summary
	changed           []string
	changedFile       string
	listErr           error
	readErr, beginErr error
	onBegin           func()
	begun, done       bool
}

func receiptFor(name string) *memoryReceipt {
	return &memoryReceipt{summary: receiver.Summary{Transfer: receiver.Transfer{Name: name, Bytes: 5}, Paths: []string{name}}}
}

func (m *memoryReceipt) Summary() (receiver.Summary, error) { return m.summary, nil }
func (m *memoryReceipt) Changed() ([]string, error)         { return m.changed, m.readErr }
func (m *memoryReceipt) ChangedFile() (string, error)       { return m.changedFile, m.listErr }
func (m *memoryReceipt) Begun() bool                        { return m.begun }
func (m *memoryReceipt) Done() error                        { m.done = true; return nil }

func (m *memoryReceipt) Begin() error {
	if m.onBegin != nil {
		m.onBegin()
	}
	m.begun = m.beginErr == nil
	return m.beginErr
}

// A rig is a runner whose hooks' ends and slowness can be waited for.
type rig struct {
	*Runner
	ended   chan error
	slow    chan struct{}
	printed func() string
}

func start(ctx context.Context, t *testing.T, command string) rig {
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing")) // no hook may need it
	r := rig{ended: make(chan error, 64), slow: make(chan struct{}, 64)}
	r.printed = func() string { text, _ := os.ReadFile(output.Name()); return string(text) }
	r.Runner = Start(ctx, Options{
		Command: command, Out: "/srv", Output: output,
		Ended: func(_ receiver.Summary, _ time.Duration, err error) { r.ended <- err },
		Slow:  func(receiver.Summary, time.Duration) { r.slow <- struct{}{} },
		Warnf: func(format string, args ...any) { fmt.Fprintf(output, format+"\n", args...) },
	})
	t.Cleanup(func() {
		r.Stop()
		output.Close()
	})
	return r
}

func TestHooksRunInOrderWithTheFacts(t *testing.T) {
	r := start(t.Context(), t, `echo "$TRANSFER_PATH $TRANSFER_BYTES $TRANSFER_PARTIAL $(grep -c '"out":"/srv"')"
		printf %s "$TRANSFER_CHANGED"; test "$TRANSFER_NAME" != bad`)
	bad, odd := receiptFor("bad"), receiptFor("$(echo x); y")
	odd.summary.Partial, odd.changedFile = true, "/a list"
	r.Event(receiver.Finished{})
	r.add(bad)
	r.add(odd)
	if first, second := <-r.ended, <-r.ended; first == nil || second != nil || !bad.done || !odd.done || !odd.begun {
		t.Errorf("the hooks ended with %v and %v, leaving %+v and %+v", first, second, bad, odd)
	}
	if left, got := r.Stop(), r.printed(); got != "/srv/bad 5 0 1\n/srv/$(echo x); y 5 1 1\n/a list" || left+len(r.ended) > 0 {
		t.Errorf("the hooks printed %q", got)
	}
}

func TestHookRunsWithoutItsList(t *testing.T) {
	r, full := start(t.Context(), t, `echo "[$TRANSFER_CHANGED] $(grep -c '"changed":."f"')"`), receiptFor("full")
	full.changed, full.listErr = []string{"f"}, syscall.ENOSPC
	r.add(full)
	err := <-r.ended
	if got := r.printed(); err != nil || !full.done || !strings.HasSuffix(got, syscall.ENOSPC.Error()+"\n[] 1\n") {
		t.Errorf("got %v, and want a warning and then the hook in %q", err, got)
	}
}

func TestPathOnADeviceIsTheDevice(t *testing.T) {
	if got := variables(receiptFor("image").summary, os.DevNull, ""); !slices.Contains(got, "TRANSFER_PATH="+os.DevNull) {
		t.Errorf("got %q", got)
	}
}

func TestStuckHookHoldsNothingUpAndLosesNothing(t *testing.T) {
	const many = 5000
	r, stuck, waiting := start(t.Context(), t, "sleep 60"), receiptFor("stuck"), receiptFor("waiting")
	r.slowAfter = time.Millisecond
	r.add(stuck)
	<-r.slow
	for range many {
		r.add(waiting)
	}
	if left := r.Stop(); left != many || waiting.begun || waiting.done || !stuck.done {
		t.Errorf("%d are left, with %+v and %+v", left, stuck, waiting)
	}
	if err := <-r.ended; !errors.Is(err, errStopped) || len(r.ended) > 0 {
		t.Errorf("got %v and %d more", err, len(r.ended))
	}
}

func TestHooksThatAreNotRun(t *testing.T) {
	for name, test := range map[string]struct {
		memoryReceipt
		want    error
		removed bool
	}{
		"begun before":     {memoryReceipt{begun: true}, errBegun, true},
		"damaged":          {memoryReceipt{readErr: store.ErrDamaged}, store.ErrDamaged, true},
		"unreadable":       {memoryReceipt{readErr: io.ErrNoProgress}, io.ErrNoProgress, false},
		"cannot be marked": {memoryReceipt{beginErr: syscall.EROFS}, syscall.EROFS, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t.Context(), t, "echo ran")
			r.add(&test.memoryReceipt)
			if err := <-r.ended; !errors.Is(err, test.want) || test.done != test.removed || r.printed() != "" {
				t.Errorf("got %v, removed %v, printed %q", err, test.done, r.printed())
			}
		})
	}
}

func TestNoHookStartsOnceTheContextHasEnded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r, first, second := start(ctx, t, "echo $TRANSFER_NAME"), receiptFor("first"), receiptFor("second")
	first.onBegin = func() { r.add(second); cancel() }
	r.add(first)
	<-r.stopped
	if err, left := <-r.ended, r.Stop(); err != nil || left != 1 || second.begun || r.printed() != "first\n" {
		t.Errorf("got %v, %d left, printed %q", err, left, r.printed())
	}
}

func TestHookThatIsMarkedIsStartedDespiteStop(t *testing.T) {
	r, marked := start(t.Context(), t, "sleep 60"), receiptFor("marked")
	marked.onBegin = func() {
		go r.Stop()
		time.Sleep(50 * time.Millisecond)
	}
	r.add(marked)
	if err := <-r.ended; !errors.Is(err, errStopped) {
		t.Errorf("got %v", err)
	}
}

func TestVariablesCannotSetFlags(t *testing.T) {
	for _, variable := range variables(receiver.Summary{}, "", "") {
		if strings.HasPrefix(variable, "DOWNPOUR_") {
			t.Error(variable)
		}
	}
}

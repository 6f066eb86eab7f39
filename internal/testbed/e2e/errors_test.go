package e2e

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"downpour/receiver"
	"downpour/sender"
)

func wantKind[Summary any](t *testing.T, kind error, wait func() (Summary, error)) {
	t.Helper()
	if _, err := wait(); !errors.Is(err, kind) {
		t.Errorf("got %v, want an error that is %q", err, kind)
	}
}

func TestErrorsCanBeMatched(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 100), t.TempDir()
	write(t, filepath.Join(out, "data"), []byte("something else"))
	for kind, o := range map[error]receiver.Options{
		receiver.ErrInTheWay: {Out: out},
		receiver.ErrTooLarge: {Out: t.TempDir(), MaxSize: 99},
	} {
		r := receive(t, o)
		wantKind(t, sender.ErrIncomplete, send(t, source, sender.Options{To: to(r)}).wait)
		wantKind(t, kind, r.wait)
	}

	wantKind(t, receiver.ErrTimeout, receive(t, receiver.Options{Out: out, Timeout: time.Millisecond}).wait)
	deaf := receive(t, receiver.Options{Out: out, Only: "something else"})
	wantKind(t, sender.ErrNoReceiver, send(t, source, sender.Options{To: to(deaf), Wait: time.Millisecond}).wait)
	wantKind(t, fs.ErrNotExist, send(t, source+".missing", sender.Options{To: to(deaf)}).wait)

	r := receive(t, receiver.Options{Writer: io.Discard})
	input, feed := io.Pipe()
	s := start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		broken := io.MultiReader(strings.NewReader("a start"), input, iotest.ErrReader(io.ErrUnexpectedEOF))
		return sender.SendStream(ctx, broken, sendOptions(sender.Options{To: to(r)}, onEvent))
	})
	await[receiver.Started](r, 1)
	feed.Close()
	wantKind(t, io.ErrUnexpectedEOF, s.wait)
	wantKind(t, receiver.ErrStreamBroken, r.wait)
}

func TestASupersededTransferCanBeMatched(t *testing.T) {
	t.Parallel()
	r := subscribe(t, receiver.Options{Out: t.TempDir()})
	net := newRelay(t, 0, r)
	cut := net.cutAfter(10_000)
	first := send(t, file(t, 1, mib), sender.Options{To: net.address()})
	cut()
	first.interrupt()
	send(t, file(t, 2, 100), sender.Options{To: to(r)}).succeeds()
	if err := await[receiver.Finished](r, 1).Err; !errors.Is(err, receiver.ErrSuperseded) {
		t.Errorf("the first ended with %v", err)
	}
}

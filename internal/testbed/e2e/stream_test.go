package e2e

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"downpour/receiver"
	"downpour/sender"
)

func sendStream(t *testing.T, r io.Reader, o sender.Options) *sending {
	return start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		return sender.SendStream(ctx, r, sendOptions(o, onEvent))
	})
}

// pipeOut returns a receiver that writes to a pipe, and the pipe's other end.
func pipeOut(t *testing.T, o receiver.Options) (*receiving, io.Reader) {
	t.Helper()
	out, in := io.Pipe()
	t.Cleanup(func() { out.Close() })
	o.Writer = in
	return receive(t, o), out
}

func wantNext(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the output differs (%v)", err)
	}
}

func TestStreams(t *testing.T) {
	t.Parallel()
	mixed := append(append(noise(1, 2*mib), make([]byte, 3*mib)...), noise(2, 4*mib+7)...)
	for name, c := range map[string]struct {
		data   []byte
		oneWay bool
	}{"two-way": {mixed, false}, "one-way": {mixed, true}, "empty": {nil, false}, "empty one-way": {nil, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var piped bytes.Buffer
			out := t.TempDir()
			toPipe, toFile := receive(t, receiver.Options{Writer: &piped}), receive(t, receiver.Options{Out: out})
			net := newRelay(t, 0.05, toPipe, toFile)
			o := sender.Options{To: net.address(), Expect: 2}
			if c.oneWay {
				o = oneWay(net)
			}
			o.Name, o.Memory = "saved", 16*mib
			sendStream(t, bytes.NewReader(c.data), o).succeeds()
			toPipe.succeeds()
			toFile.succeeds()
			saved, err := os.ReadFile(filepath.Join(out, "saved"))
			if err != nil || !bytes.Equal(saved, c.data) || !bytes.Equal(piped.Bytes(), c.data) {
				t.Errorf("%d bytes became %d in the pipe and %d in the file (%v)", len(c.data), piped.Len(), len(saved), err)
			}
		})
	}
}

func TestATrickleIsPassedOn(t *testing.T) {
	t.Parallel()
	for _, isOneWay := range []bool{false, true} {
		r, out := pipeOut(t, receiver.Options{})
		o := sender.Options{To: to(r)}
		if isOneWay {
			o.OneWay, o.Rate = true, steady
		}
		source, input := io.Pipe()
		s := sendStream(t, source, o)
		for _, line := range []string{"one\n", "two\n"} {
			_, err := io.WriteString(input, line)
			must(t, err)
			wantNext(t, out, []byte(line))
		}
		input.Close()
		s.succeeds()
		r.succeeds()
	}
}

type countingReader struct {
	io.Reader
	bytes atomic.Int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}

func TestASlowReaderSlowsTheSender(t *testing.T) {
	t.Parallel()
	data := noise(1, 24*mib)
	source := &countingReader{Reader: bytes.NewReader(data)}
	r, out := pipeOut(t, receiver.Options{Memory: 16 * mib})
	s := sendStream(t, source, sender.Options{To: to(r), Memory: 16 * mib, MTU: 9000})
	wantNext(t, out, data[:mib])
	awaitNotice(r, "is not taking it")
	if read := source.bytes.Load(); read > 8*mib {
		t.Errorf("the sender read %d bytes while the output took %d", read, mib)
	}
	wantNext(t, out, data[mib:])
	s.succeeds()
	r.succeeds()
}

func TestAStreamThatIsCutShortFails(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	r := receive(t, receiver.Options{Out: out})
	source, input := io.Pipe()
	s := sendStream(t, io.MultiReader(source, iotest.ErrReader(errors.New("the tape snapped"))), sender.Options{To: to(r)})
	_, err := input.Write(noise(1, 2*mib))
	must(t, err)
	awaitDone(r, mib)
	input.Close()
	s.fails("the tape snapped")
	r.fails("the tape snapped")
	if left, _ := os.ReadDir(out); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestAStreamThatIsJoinedTooLateFails(t *testing.T) {
	t.Parallel()
	data := noise(1, 12*mib)
	early, out := pipeOut(t, receiver.Options{})
	net := newRelay(t, 0, early)
	s := sendStream(t, bytes.NewReader(data), sender.Options{To: net.address(), Memory: 16 * mib, MTU: 9000})
	wantNext(t, out, data[:6*mib])
	late := receive(t, receiver.Options{Writer: io.Discard})
	net.connect(early, late)
	late.fails("joined too late")
	wantNext(t, out, data[6*mib:])
	early.succeeds()
	s.fails("1 of 2 did not")
}

func TestOnlyOneFileFitsAPipe(t *testing.T) {
	t.Parallel()
	r, out := pipeOut(t, receiver.Options{Memory: 16 * mib})
	s := send(t, file(t, 1, 10*mib), sender.Options{To: to(r), MTU: 9000})
	wantNext(t, out, noise(1, 10*mib))
	s.succeeds()
	r.succeeds()

	r, _ = pipeOut(t, receiver.Options{})
	send(t, tree(t), sender.Options{To: to(r)}).fails("did not")
	r.fails("a single file")
}

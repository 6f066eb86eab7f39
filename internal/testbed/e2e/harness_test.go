package e2e

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"downpour/receiver"
	"downpour/sender"
)

const (
	mib      = 1 << 20
	loopback = "127.0.0.1"
	// patience only keeps a broken test from hanging: no test is timed.
	patience = 2 * time.Minute
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func noise(seed uint64, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// text compresses to a little over half, and no long piece of it comes twice.
func text(seed uint64, size int) []byte { return hex.AppendEncode(nil, noise(seed, size/2+1))[:size] }

func write(t *testing.T, path string, data []byte) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, data, 0o644))
	return path
}

// file makes a file named "data".
func file(t *testing.T, seed uint64, size int) string {
	t.Helper()
	return write(t, filepath.Join(t.TempDir(), "data"), noise(seed, size))
}

// rewrite changes a file's bytes, and keeps its size and mtime.
func rewrite(t *testing.T, path string, change func([]byte)) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	data, err := os.ReadFile(path)
	must(t, err)
	change(data)
	write(t, path, data)
	must(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// wantCopy checks that out has source, with its bytes, modes, times and links.
func wantCopy(t *testing.T, source, out string) {
	t.Helper()
	must(t, filepath.WalkDir(source, func(path string, _ fs.DirEntry, err error) error {
		must(t, err)
		copied := filepath.Join(out, strings.TrimPrefix(path, filepath.Dir(source)))
		want, err := os.Lstat(path)
		must(t, err)
		got, err := os.Lstat(copied)
		must(t, err)
		if got.Mode() != want.Mode() || want.Mode()&fs.ModeSymlink == 0 && !got.ModTime().Equal(want.ModTime()) {
			t.Fatalf("%q is %v of %v, want %v of %v", copied, got.Mode(), got.ModTime(), want.Mode(), want.ModTime())
		}
		if !bytes.Equal(contents(t, copied, got), contents(t, path, want)) {
			t.Fatalf("%q differs from its source", copied)
		}
		return nil
	}))
}

func contents(t *testing.T, path string, info fs.FileInfo) []byte {
	t.Helper()
	switch {
	case info.IsDir():
		return nil
	case info.Mode()&fs.ModeSymlink != 0:
		target, err := os.Readlink(path)
		must(t, err)
		return []byte(target)
	}
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// A party is a sender or a receiver that runs in the background, until the test ends at the latest.
type party[Event, Summary any] struct {
	t      *testing.T
	cancel context.CancelFunc
	done   chan struct{}

	mu      sync.Mutex
	events  []Event
	summary Summary
	err     error
}

type (
	sending   = party[sender.Event, sender.Summary]
	receiving = party[receiver.Event, receiver.Summary]
)

func start[E, S any](t *testing.T, run func(context.Context, func(E)) (S, error)) *party[E, S] {
	// A cause of the caller's own, as a signal handler gives, must still count as an interruption.
	ctx, stop := context.WithCancelCause(context.Background())
	cancel := func() { stop(errors.New("stopped by the test")) }
	time.AfterFunc(patience, cancel)
	p := &party[E, S]{t: t, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.summary, p.err = run(ctx, func(e E) {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.events = append(p.events, e)
		})
	}()
	t.Cleanup(func() {
		cancel()
		if <-p.done; t.Failed() {
			t.Logf("a party ended with %v, and its last events were %+v", p.err, p.events[max(0, len(p.events)-4):])
		}
	})
	return p
}

func (p *party[E, S]) wait() (S, error) {
	<-p.done
	return p.summary, p.err
}

// succeeds waits for a nil error.
func (p *party[E, S]) succeeds() S {
	p.t.Helper()
	summary, err := p.wait()
	must(p.t, err)
	return summary
}

// fails waits for an error with this text.
func (p *party[E, S]) fails(text string) S {
	p.t.Helper()
	summary, err := p.wait()
	wantError(p.t, err, text)
	return summary
}

// interrupt stops a party that is still running.
func (p *party[E, S]) interrupt() S {
	p.t.Helper()
	p.cancel()
	summary, err := p.wait()
	if !errors.Is(err, context.Canceled) {
		p.t.Fatalf("an interrupted party ended with %v", err)
	}
	return summary
}

// eventsOf returns a party's events of one kind so far.
func eventsOf[Kind, E, S any](p *party[E, S]) (found []Kind) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.events {
		if kind, ok := any(e).(Kind); ok {
			found = append(found, kind)
		}
	}
	return found
}

// await returns a party's nth event of one kind, counting from 1.
func await[Kind, E, S any](p *party[E, S], n int) Kind {
	p.t.Helper()
	eventually(p.t, "an event", func() bool {
		select {
		case <-p.done:
			if len(eventsOf[Kind](p)) < n {
				p.t.Fatalf("ended too soon, with %v", p.err)
			}
		default:
		}
		return len(eventsOf[Kind](p)) >= n
	})
	return eventsOf[Kind](p)[n-1]
}

// awaitNotice waits for a receiver to say text, and returns the whole message.
func awaitNotice(r *receiving, text string) (message string) {
	r.t.Helper()
	for n := 1; !strings.Contains(message, text); n++ {
		message = await[receiver.Notice](r, n).Message
	}
	return message
}

func sendOptions(o sender.Options, onEvent func(sender.Event)) sender.Options {
	o.Interface, o.OnEvent = loopback, onEvent
	if o.MTU == 0 {
		o.MTU = 1500
	}
	return o
}

func send(t *testing.T, path string, o sender.Options) *sending {
	return start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		return sender.Send(ctx, []string{path}, sendOptions(o, onEvent))
	})
}

func listen(t *testing.T, o receiver.Options, run func(context.Context, receiver.Options) (receiver.Summary, error)) *receiving {
	t.Helper()
	r := start(t, func(ctx context.Context, onEvent func(receiver.Event)) (receiver.Summary, error) {
		if o.Interface, o.OnEvent = loopback, onEvent; o.From == "" {
			o.Listen = loopback + ":0"
		}
		return run(ctx, o)
	})
	address := await[receiver.Listening](r, 1).Address
	if o.From == "" {
		go holdPort(t.Context(), r.done, address)
	}
	return r
}

// holdPort takes a receiver's port once it has ended, until the test does. A sender may still be
// sending there, and another test's receiver that got the port would take the wrong transfer.
func holdPort(ctx context.Context, ended <-chan struct{}, address netip.AddrPort) {
	<-ended
	if conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address)); err == nil {
		<-ctx.Done()
		conn.Close()
	}
}

func receive(t *testing.T, o receiver.Options) *receiving {
	t.Helper()
	return listen(t, o, receiver.Receive)
}

func subscribe(t *testing.T, o receiver.Options) *receiving {
	t.Helper()
	return listen(t, o, func(ctx context.Context, o receiver.Options) (receiver.Summary, error) {
		return receiver.Summary{}, receiver.Subscribe(ctx, o)
	})
}

// to returns the receivers' own addresses.
func to(receivers ...*receiving) (addresses []string) {
	for _, r := range receivers {
		addresses = append(addresses, await[receiver.Listening](r, 1).Address.String())
	}
	return addresses
}

package e2e

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"downpour/receiver"
	"downpour/sender"
)

// beyondTheCache is the size of a file whose end a sender with the least memory has not read when it begins.
const beyondTheCache = 12 * mib

// writeOld makes a file that a sender does not expect to be in use.
func writeOld(t *testing.T, path string, data []byte) string {
	t.Helper()
	must(t, os.Chtimes(write(t, path, data), time.Time{}, time.Unix(1e9, 0)))
	return path
}

func appendTo(t *testing.T, path string, data []byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	_, err = f.Write(data)
	must(t, errors.Join(err, f.Close()))
}

// sendMeddling sends paths, and calls meddle after each scan and before anything is sent.
func sendMeddling(t *testing.T, paths []string, o sender.Options, meddle func(listing int)) *sending {
	o.Memory = 16 * mib
	return start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		listings := 0
		return sender.Send(ctx, paths, sendOptions(o, func(e sender.Event) {
			if _, ok := e.(sender.Started); ok {
				listings++
				meddle(listings)
			}
			onEvent(e)
		}))
	})
}

func wantLeftOut(t *testing.T, s *sending, want ...sender.LeftOut) {
	t.Helper()
	if got := eventsOf[sender.LeftOut](s); !slices.Equal(got, want) {
		t.Errorf("left out %v, want %v", got, want)
	}
}

func TestAFileThatChangesOnceIsTriedAgain(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(t *testing.T, path string){
		"grown":     func(t *testing.T, path string) { appendTo(t, path, []byte("more")) },
		"rewritten": func(t *testing.T, path string) { write(t, path, noise(3, 2*mib)) },
		"shrunk":    func(t *testing.T, path string) { must(t, os.Truncate(path, 5)) },
		"touched":   func(t *testing.T, path string) { must(t, os.Chtimes(path, time.Time{}, time.Now())) },
		"rotated":   func(t *testing.T, path string) { must(t, os.Rename(path, path+".1")); write(t, path, []byte("new")) },
		"deleted":   func(t *testing.T, path string) { must(t, os.RemoveAll(filepath.Dir(path))) },
		"a folder":  func(t *testing.T, path string) { must(t, os.Remove(path)); write(t, filepath.Join(path, "f"), nil) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source, out := filepath.Join(t.TempDir(), "tree"), t.TempDir()
			writeOld(t, filepath.Join(source, "a"), noise(1, beyondTheCache))
			path := writeOld(t, filepath.Join(source, "sub", "z"), noise(2, mib+5))
			r := receive(t, receiver.Options{Out: out})
			net := newRelay(t, 0, r)
			net.cutAfter(0)
			s := send(t, source, sender.Options{To: net.address(), Memory: 16 * mib, Rate: steady})
			await[sender.Started](s, 1)
			change(t, path)
			net.setFilter(nil)
			if got := s.succeeds().Receivers; len(got) != 1 {
				t.Errorf("the summary has %+v", got)
			}
			r.succeeds()
			wantCopy(t, source, out)
			if name == "deleted" {
				wantLeftOut(t, s, sender.LeftOut{Path: filepath.Dir(path), Cause: sender.Vanished})
			} else {
				wantLeftOut(t, s)
			}
		})
	}
}

func TestAFileThatKeepsChanging(t *testing.T) {
	t.Parallel()
	for mode, o := range map[string]sender.Options{"two ways": {Rate: steady}, "one way": {Rate: steady, OneWay: true, Loss: 0.3}} {
		for _, grows := range []bool{true, false} {
			t.Run(map[bool]string{true: "grows ", false: "is rewritten "}[grows]+mode, func(t *testing.T) {
				t.Parallel()
				source, out, o := filepath.Join(t.TempDir(), "tree"), t.TempDir(), o
				quiet := writeOld(t, filepath.Join(source, "a"), noise(1, beyondTheCache))
				busy, stood := writeOld(t, filepath.Join(source, "z"), noise(2, mib+1000)), []byte(nil)
				r := receive(t, receiver.Options{Out: out})
				o.To = to(r)
				s := sendMeddling(t, []string{source}, o, func(listing int) {
					if stood, _ = os.ReadFile(busy); grows {
						appendTo(t, busy, []byte("a line"))
					} else {
						write(t, busy, noise(uint64(10+listing), mib+1000+listing))
					}
				})
				_, err := s.wait()
				r.succeeds()
				wantCopy(t, quiet, filepath.Join(out, "tree"))
				got, readErr := os.ReadFile(filepath.Join(out, "tree", "z"))
				if grows && (err != nil || !bytes.Equal(got, stood)) {
					t.Errorf("%d bytes arrived of the %d that were listed: %v", len(got), len(stood), err)
				} else if !grows {
					if wantLeftOut(t, s, sender.LeftOut{Path: busy, Cause: sender.Changing}); !errors.Is(err, sender.ErrLeftOut) || readErr == nil {
						t.Errorf("got %v, and %d bytes arrived", err, len(got))
					}
				}
			})
		}
	}
}

func TestASmallFileThatIsAlwaysRewrittenArrivesAsItStood(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "tree"), t.TempDir()
	writeOld(t, filepath.Join(source, "a"), noise(1, beyondTheCache))
	busy, stood := writeOld(t, filepath.Join(source, "z"), noise(2, 1000)), []byte(nil)
	r := receive(t, receiver.Options{Out: out})
	s := sendMeddling(t, []string{source}, sender.Options{To: to(r), Rate: steady}, func(listing int) {
		stood, _ = os.ReadFile(busy)
		write(t, busy, noise(uint64(10+listing), 1000+listing))
	})
	s.succeeds()
	r.succeeds()
	if got, err := os.ReadFile(filepath.Join(out, "tree", "z")); err != nil || !bytes.Equal(got, stood) {
		t.Errorf("%d bytes arrived of the %d that were listed: %v", len(got), len(stood), err)
	}
}

func TestALogThatWasEmptiedOnceArrives(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "tree"), t.TempDir()
	writeOld(t, filepath.Join(source, "a"), noise(1, beyondTheCache))
	log := writeOld(t, filepath.Join(source, "z"), noise(2, 2*mib))
	r := receive(t, receiver.Options{Out: out})
	var writer sync.WaitGroup
	defer writer.Wait()
	writing, stop := context.WithCancel(t.Context())
	defer stop()
	s := sendMeddling(t, []string{source}, sender.Options{To: to(r), Rate: steady}, func(listing int) {
		if listing == 1 {
			write(t, log, []byte("line\n"))
			writer.Go(func() {
				for ; writing.Err() == nil; time.Sleep(50 * time.Millisecond) {
					appendTo(t, log, []byte("line\n"))
				}
			})
		}
	})
	s.succeeds()
	r.succeeds()
	if got, err := os.ReadFile(filepath.Join(out, "tree", "z")); err != nil || !bytes.HasPrefix(got, []byte("line\n")) {
		t.Errorf("%d bytes arrived: %v", len(got), err)
	}
}

func TestARetryMayHaveAnotherFirstName(t *testing.T) {
	t.Parallel()
	dir, out := t.TempDir(), t.TempDir()
	first, other := writeOld(t, filepath.Join(dir, "a"), noise(1, 2*beyondTheCache)), writeOld(t, filepath.Join(dir, "b"), noise(2, mib))
	r := receive(t, receiver.Options{Out: out})
	net := newRelay(t, 0.05, r)
	cut := net.cutAfter(2 * mib)
	s := sendMeddling(t, []string{first, other}, sender.Options{To: net.address(), Rate: steady}, func(int) {})
	cut()
	must(t, os.Truncate(first, 0))
	must(t, os.Remove(first))
	net.setFilter(nil)
	if _, err := s.wait(); !errors.Is(err, sender.ErrLeftOut) {
		t.Errorf("got %v", err)
	}
	wantLeftOut(t, s, sender.LeftOut{Path: first, Cause: sender.Unreadable})
	r.succeeds()
	wantCopy(t, other, out)
}

func TestAReceiverThatFinishedAnEarlierTryCounts(t *testing.T) {
	t.Parallel()
	source, lateOut := file(t, 1, 2*beyondTheCache), t.TempDir()
	early, late := receive(t, receiver.Options{Out: t.TempDir()}), receive(t, receiver.Options{Out: lateOut})
	net := newRelay(t, 0, late)
	net.cutAfter(0)
	s := send(t, source, sender.Options{To: append(to(early), net.address()...), Expect: 2, Memory: 16 * mib, Rate: steady})
	early.succeeds()
	write(t, source, noise(2, mib))
	net.setFilter(nil)
	if got := s.succeeds().Receivers; len(got) != 2 || got[0].Outcome != sender.Done || got[1].Outcome != sender.Done {
		t.Errorf("the summary has %+v", got)
	} else if !got[0].Outdated || got[1].Outdated || !slices.Contains(eventsOf[sender.Receiver](s), got[0]) {
		t.Errorf("the first alone should be outdated, with an event: %+v", got)
	}
	late.succeeds()
	wantCopy(t, source, lateOut)
}

func TestALoopHoldsBackWhatHasNotRested(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "drop"), t.TempDir()
	quiet, slow := writeOld(t, filepath.Join(source, "quiet"), noise(1, 1000)), write(t, filepath.Join(source, "slow"), []byte("half"))
	r := subscribe(t, receiver.Options{Out: out})
	s := send(t, source, sender.Options{To: to(r), Loop: true, Rate: steady / 10, Settle: time.Hour})
	must(t, await[receiver.Finished](r, 1).Err)
	wantCopy(t, quiet, filepath.Join(out, "drop"))
	wantLeftOut(t, s, sender.LeftOut{Path: slow, Cause: sender.Settling})

	// A change that needs no rest goes out meanwhile.
	must(t, os.Chmod(quiet, 0o600))
	must(t, await[receiver.Finished](r, 2).Err)
	if wantCopy(t, quiet, filepath.Join(out, "drop")); exists(filepath.Join(out, "drop", "slow")) {
		t.Error("a file was published before it had rested")
	}
	s.interrupt()

	send(t, source, sender.Options{To: to(r), Loop: true, Rate: steady / 10, Settle: time.Second})
	eventually(t, "the file that has rested", func() bool { return exists(filepath.Join(out, "drop", "slow")) })
}

func TestAReceiverOfOneTransferGetsWhatALoopHeldBack(t *testing.T) {
	t.Parallel()
	source, out := filepath.Join(t.TempDir(), "drop"), t.TempDir()
	writeOld(t, filepath.Join(source, "quiet"), noise(1, 1000))
	slow := write(t, filepath.Join(source, "slow"), []byte("half"))
	r := receive(t, receiver.Options{Out: out})
	o := sender.Options{To: to(r), Loop: true, Rate: steady / 10, Settle: time.Hour}
	s := send(t, source, o)
	eventually(t, "the receiver to wait", func() bool {
		return slices.ContainsFunc(eventsOf[receiver.Notice](r), func(n receiver.Notice) bool { return strings.Contains(n.Message, "to settle") })
	})
	s.interrupt()
	writeOld(t, slow, []byte("whole"))
	send(t, source, o)
	r.succeeds()
	wantCopy(t, source, out)
}

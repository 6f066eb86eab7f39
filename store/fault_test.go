package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"downpour/internal/base/spans"
	"downpour/internal/system/disk"
)

// A scenario is a short transfer with every kind of step.
type scenario struct {
	old, sent *content
	portable  bool
	receipts  bool
}

func scenarios() map[string]scenario {
	big := slices.Concat(noise(1, 100), make([]byte, mib-100), noise(2, 100))
	fresh := newContent(file("d/e/big", big), file("d/new/small", noise(3, 5)), link("d/link", "e"), file("d/empty", nil), folder("d/hollow"))
	many := []item{file("last", noise(4, 5)).class(1)}
	for i := range 18 { // more than are synced one by one
		many = append(many, file(fmt.Sprint("d/", i), noise(byte(i), 5)))
	}
	return map[string]scenario{
		"fresh":    {old: newContent(), sent: fresh},
		"many":     {old: newContent(file("d/old", nil)), sent: newContent(many...)},
		"receipts": {old: newContent(), sent: newContent(file("d/a", noise(1, 5)), file("d/b", noise(2, 5)).class(1)), receipts: true},
		"folder becomes a link": {
			old:  newContent(file("lib/x", noise(1, 5))),
			sent: newContent(link("lib", "new"), file("new", noise(2, 5))).overwriting(),
		},
		"read-only new folder": {old: newContent(), sent: newContent(folder("d").mode(0o555), file("d/x", noise(1, 5)))},
		"read-only new folder in two steps": {
			old:  newContent(),
			sent: newContent(folder("d").mode(0o555), file("d/x", noise(1, 5)), file("d/y", noise(2, 5)).class(1)),
		},
		"portable update": {
			old:      newContent(file("d/big", edited(big, mib)), file("d/same", noise(3, 5)).at(1e9), file("d/small", noise(4, 5))),
			sent:     newContent(file("d/big", big), file("d/same", noise(3, 5)), file("d/small", noise(5, 5))).overwriting(),
			portable: true,
		},
	}
}

// promises are what the calls that have returned say is durable.
type promises struct {
	receiver uint64
	blocks   spans.Set
	symbols  bool // of the last block, unless it is written
	applied  bool
	finished bool

	// These hold in a scenario with receipts.
	receipt  bool // the delivery has a receipt, or will get one
	exactly  bool // it will not get two
	savedRun bool // until there is a receipt, if the last file is published
	begun    bool
}

func (s scenario) prepare(t *testing.T, out string) Options {
	o := Options{Out: out}
	if len(s.old.items) > 0 {
		newRig(t, o).receive(s.old)
	}
	o.system.Portable = s.portable
	return o
}

// run writes one block a checkpoint, last block last, and keeps p up to date.
func (s scenario) run(o Options, p *promises) error {
	store, err := Open(o)
	if err != nil {
		return err
	}
	defer store.Close()
	var queue *Receipts
	if s.receipts {
		*p = promises{receipt: true, exactly: true, savedRun: true}
		if queue, _, err = store.OpenReceipts(); err != nil {
			return err
		}
		defer func() { _ = queue.Close() }()
	}
	c, last := s.sent, s.sent.layout.Blocks()-1
	tr, err := store.Begin(c.offer)
	if err != nil {
		return err
	}
	defer tr.Close()
	if _, err := tr.Survey(c.layout); err != nil {
		return err
	}
	for block := range last {
		next := Checkpoint{Symbols: []Symbols{c.symbols(last, block, 1, 8)}, Pages: map[uint32][]byte{block: {1}}, Done: 1, Vouched: always}
		if err := c.write(tr, block); err != nil {
			return err
		}
		if err := tr.Checkpoint(next); err != nil {
			return err
		}
		p.blocks, p.symbols, p.receiver = spans.Set{{End: block + 1}}, true, tr.ReceiverID()
	}
	if err := c.write(tr, last); err != nil {
		return err
	}
	if s.receipts {
		if err := tr.SaveRun([]byte("run")); err != nil {
			return err
		}
	}
	if _, err := tr.Finish(c.layout.Bytes()); err != nil {
		return err
	}
	p.finished, p.symbols, p.blocks = true, false, nil
	if _, err := tr.Deliver(someDigest, queue, []byte("facts")); err != nil {
		return err
	}
	if err := store.SetApplied(nil, []string{"d"}, Applied{Start: 1}); err != nil {
		return err
	}
	p.applied = true
	if err := tr.Remove(); err != nil || !s.receipts {
		return err
	}
	_ = queue.Close()
	var left []*Receipt
	if queue, left, err = store.OpenReceipts(); err != nil {
		return err
	}
	err = left[0].Begin()
	p.begun = err == nil
	return err
}

// recoverReceipt does what a subscriber does at its next start, and checks the promises about receipts.
func (s scenario) recoverReceipt(r *rig, applied bool, p promises) error {
	queue, receipts := r.openReceipts()
	defer queue.Close()
	if p.savedRun && r.exists("d/b") && len(receipts) == 0 && len(r.SavedRuns()) != 1 {
		return errors.New("the saved run is lost")
	}
	tr, changed := r.finish(s.sent)
	defer tr.Close()
	if (changed || !applied) && !tr.Delivered(someDigest) {
		receipt, err := tr.Deliver(someDigest, queue, []byte("facts"))
		if err != nil {
			return err
		}
		receipts = append(receipts, receipt)
	}
	if len(receipts) == 0 || p.exactly && len(receipts) > 1 || p.begun && !receipts[0].Begun() {
		return fmt.Errorf("%d receipts, or the mark is lost", len(receipts))
	}
	wantFacts(r, receipts[:1], "facts")
	if paths, err := receipts[0].Changed(); !slices.Equal(paths, []string{"d", "d/a", "d/b"}) {
		return errors.Join(err, fmt.Errorf("the receipt lists %q", paths))
	}
	return s.sent.compare(r.out)
}

// recover checks the promises, and that the same transfer then succeeds.
func (s scenario) recover(t *testing.T, out string, p promises) error {
	c, last := s.sent, s.sent.layout.Blocks()-1
	err := wholeOrAbsent(out, s.old, c)
	if p.finished {
		err = c.compare(out)
	}
	if err != nil {
		return err
	}
	r := newRig(t, Options{Out: out})
	_, applied := r.Applied(nil, "d")
	if p.applied && !applied {
		return errors.New("the applied record is lost")
	}
	if p.receipt {
		return s.recoverReceipt(r, applied, p)
	}
	tr := r.begin(c.offer)
	if p.symbols && (len(loaded(t, tr, c.records[last].Digest, 8)) == 0 || len(tr.Pages()) == 0 || tr.ReceiverID() != p.receiver) {
		return errors.New("the symbols, the pages or the id are lost")
	}
	o, err := c.complete(tr)
	if i := slices.IndexFunc(o.fetched, p.blocks.Has); i >= 0 {
		return fmt.Errorf("block %d is lost", o.fetched[i])
	}
	return errors.Join(err, c.compare(out))
}

// descriptors counts the open files below dir, where the system can tell.
func descriptors(dir string) (n int) {
	open, _ := filepath.Glob("/proc/self/fd/*")
	for _, fd := range open {
		if target, _ := os.Readlink(fd); strings.HasPrefix(target, dir) {
			n++
		}
	}
	return n
}

func TestFailureOfEveryOperation(t *testing.T) {
	exhaustive(t)
	for name, s := range scenarios() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := scratch(t)
			for n, count := 1, 1; n <= count; n++ {
				o := s.prepare(t, filepath.Join(root, "out"))
				failed, syncFailed := "", false
				count = 0
				o.system.Hook = func(op disk.Op, path string) error {
					if count++; count != n {
						return nil
					}
					failed, syncFailed = path, op == disk.Sync || op == disk.SyncAll
					return &fs.PathError{Op: "fail", Path: path, Err: syscall.EIO}
				}
				var p promises
				if err := s.run(o, &p); err != nil && !errors.Is(err, syscall.EIO) || err == nil && syncFailed {
					t.Fatalf("operation %d (%s) failed, and the transfer said: %v", n, failed, err)
				}
				p.symbols = p.symbols && filepath.Base(failed) != symbolFileName(0) // an unreadable symbol file is given up
				if open := descriptors(root); open > 0 {
					t.Fatalf("operation %d (%s) failed, and %d files stay open", n, failed, open)
				}
				if err := s.recover(t, o.Out, p); err != nil {
					t.Fatalf("operation %d (%s) failed: %v", n, failed, err)
				}
				wipe(o.Out)
				if failed != "" {
					count = n + 1
				}
			}
		})
	}
}

func TestNothingIsPublishedAfterAFailedSync(t *testing.T) {
	var o Options
	failing := false
	o.system.Hook = func(op disk.Op, _ string) error {
		if op == disk.Sync && failing {
			return syscall.EIO
		}
		return nil
	}
	r, c := newRig(t, o), newContent(file("f", noise(1, mib+1)))
	tr := r.start(c, 0)
	failing = true
	wantIs(t, tr.Checkpoint(Checkpoint{}), syscall.EIO)
	failing = false
	must(t, c.write(tr, 1))
	wantIs(t, tr.Checkpoint(Checkpoint{Vouched: always}), syscall.EIO)
	_, err := tr.Finish(c.layout.Bytes())
	wantIs(t, err, syscall.EIO)
	if r.exists("f") {
		t.Error("the file was published")
	}
}

func TestSyncsAreFew(t *testing.T) {
	var o Options
	ops := map[disk.Op]int{}
	o.system.Hook = func(op disk.Op, _ string) error { ops[op]++; return nil }
	r, c := newRig(t, o), newContent(file("f", noise(1, mib)))
	clear(ops)
	r.receive(c)
	if syncs := ops[disk.Sync] + ops[disk.SyncAll]; syncs != 2 {
		t.Errorf("one file took %d syncs, want its own and its folder's", syncs)
	}

	c = newContent(file("g", noise(1, 2*mib)))
	tr := r.start(c, 0)
	must(t, tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(1, 0, 1, 8)}, Done: mib, Vouched: always}))
	clear(ops)
	must(t, tr.Checkpoint(Checkpoint{Done: mib, Vouched: always}))
	if len(ops) > 0 {
		t.Errorf("a checkpoint with nothing new did %v", ops)
	}
}

// While a checkpoint is stuck in any one of its syncs, the workers go on.
func TestWorkersDoNotWaitForSyncs(t *testing.T) {
	var o Options
	var during func()
	o.system.Hook = func(op disk.Op, _ string) error {
		if op == disk.Sync && during != nil {
			done := make(chan struct{})
			go func() { defer close(done); during() }()
			<-done
		}
		return nil
	}
	r, c := newRig(t, o), newContent(file("f", noise(1, 4*mib)))
	tr := r.start(c)
	must(t, tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(3, 0, 1, 8)}}))
	must(t, c.write(tr, 0))
	loads := 0
	during = func() {
		_, checkErr := tr.Check(2, c.records[2], make([]byte, mib))
		if err := errors.Join(checkErr, c.write(tr, 1), tr.Load(c.records[3].Digest, 8, func(uint32, []byte) { loads++ })); err != nil {
			t.Error(err)
		}
	}
	must(t, tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(3, 1, 1, 8)}, Pages: map[uint32][]byte{0: nil}}))
	if loads == 0 {
		t.Error("nothing was loaded")
	}
}

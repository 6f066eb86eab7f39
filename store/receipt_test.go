package store

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

var someDigest = index.Digest{7}

func (r *rig) openReceipts() (*Receipts, []*Receipt) {
	r.Helper()
	q, left, err := r.OpenReceipts()
	must(r, err)
	r.Cleanup(func() { _ = q.Close() })
	return q, left
}

// finish writes every block and finishes, and leaves the transfer open.
func (r *rig) finish(c *content) (tr *Transfer, changed bool) {
	r.Helper()
	tr = r.start(c)
	for block := range c.layout.Blocks() {
		must(r, c.write(tr, block))
	}
	changed, err := tr.Finish(c.layout.Bytes())
	must(r, err)
	return tr, changed
}

// deliver receives c, with facts for its receipt.
func (r *rig) deliver(c *content, q *Receipts, facts string) *Receipt {
	r.Helper()
	tr, _ := r.finish(c)
	receipt, err := tr.Deliver(someDigest, q, []byte(facts))
	must(r, errors.Join(err, tr.Remove()))
	return receipt
}

func wantChanged(t testing.TB, receipt *Receipt, want ...string) {
	t.Helper()
	if got, err := receipt.Changed(); err != nil || !slices.Equal(got, want) {
		t.Errorf("changed %q, %v; want %q", got, err, want)
	}
}

func wantFacts(t testing.TB, receipts []*Receipt, want ...string) {
	t.Helper()
	var got []string
	for _, receipt := range receipts {
		facts, err := receipt.Facts()
		must(t, err)
		got = append(got, string(facts))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got receipts %q, want %q", got, want)
	}
}

func TestReceiptListsWhatChangedAcrossTriesAndAdoptions(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r, same := newRig(t, o), file("d/same", noise(1, 5))
		r.receive(newContent(same, file("d/\xff", noise(2, 5))))
		q, _ := r.openReceipts()
		r.leaveOff(newContent(same, file("d/new/early", noise(3, 5)), file("d/z", noise(4, mib+1))), 0)
		c := newContent(same.at(1e9), file("d/\xff", noise(5, 5)), link("d/link", "z"), file("d/empty", nil), folder("d/hollow")).overwriting()
		r.leaveOff(c, 0)
		receipt := r.deliver(c, q, "facts")
		before := descriptors(r.out)
		wantChanged(t, receipt, "d/empty", "d/hollow", "d/link", "d/new", "d/new/early", "d/\xff")
		wantChanged(t, r.deliver(c, q, ""))
		if open := descriptors(r.out) - before; open > 0 {
			t.Errorf("receipts hold %d descriptors", open)
		}
	})
}

func TestReceiptListsWhatAnInterruptedTransferOfAnotherNameChanged(t *testing.T) {
	named := func(name string, items ...item) *content {
		c := newContent(items...)
		c.offer.Name = name
		return c
	}
	r, site, sites := newRig(t, Options{}), file("site/f", noise(1, 5)), file("sites/f", noise(2, 5))
	q, _ := r.openReceipts()
	r.leaveOff(named("site", site, sites, file("z", noise(3, 5)).class(1)), 0)
	active := r.start(named("running", file("site/g", noise(4, 5)), file("y", noise(5, 5)).class(1)), 0)
	must(t, active.Checkpoint(Checkpoint{Vouched: always}))

	next := named("about", file("about", nil), site)
	wantChanged(t, r.deliver(next, q, ""), "about", "site", "site/f")
	wantChanged(t, r.deliver(next, q, ""))
	wantChanged(t, r.deliver(named("sites", sites), q, ""), "sites", "sites/f")
}

func TestReceiptListsWhatATryWithoutALogPublished(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("a", noise(1, 5)), file("b", noise(2, 5)).class(1))
	r.leaveOff(c, 0)
	if logs, _ := filepath.Glob(r.path(ownFolder + "/*/" + changesFile)); len(logs) > 0 {
		t.Error("changes are logged with no queue")
	}
	q, _ := r.openReceipts()
	tr, _ := r.finish(c)
	receipt, err := tr.Deliver(someDigest, q, nil)
	must(t, errors.Join(err, tr.Close()))
	wantChanged(t, receipt, "a", "b")

	must(t, os.Remove(r.path("b")))
	wantChanged(t, r.deliver(c, q, ""), "b")
}

func TestChangedAndDeliveredCountFromTheLastDelivery(t *testing.T) {
	for _, receipts := range []bool{false, true} {
		r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
		var q *Receipts
		if receipts {
			q, _ = r.openReceipts()
		}
		try := func(wantChanged bool) {
			t.Helper()
			tr, changed := r.finish(c)
			if changed != wantChanged || tr.Delivered(someDigest) == wantChanged || tr.Delivered(index.Digest{}) {
				t.Errorf("receipts %v: changed %v, delivered %v", receipts, changed, tr.Delivered(someDigest))
			}
			receipt, err := tr.Deliver(someDigest, q, nil)
			if must(t, err); (receipt != nil) != receipts || !tr.Delivered(someDigest) {
				t.Errorf("receipts %v: got %v, delivered %v", receipts, receipt, tr.Delivered(someDigest))
			}
			must(t, tr.Close())
		}
		try(true)
		try(false)
		must(t, os.Remove(r.path("f")))
		try(true)
	}
}

func TestDeliverNeedsFinishAndWithoutAQueueNoSync(t *testing.T) {
	var o Options
	failing := false
	o.system.Hook = func(op disk.Op, _ string) error {
		if failing && (op == disk.Sync || op == disk.SyncAll) {
			return syscall.EIO
		}
		return nil
	}
	r, c := newRig(t, o), newContent(file("f", noise(1, 5)))
	tr := r.start(c, 0)
	_, err := tr.Deliver(someDigest, nil, nil)
	wantError(t, err, "not finished")
	_, err = tr.Finish(c.layout.Bytes())
	must(t, err)
	failing = true
	_, err = tr.Deliver(someDigest, nil, nil)
	must(t, err)
}

func TestOnlyReceiptsOfEndedProcessesAreTakenOver(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	first, _ := r.openReceipts()
	second, _ := r.openReceipts()
	first.newest = 1 << 62 // as if the clock had gone back since
	older := r.deliver(c, second, "1")
	must(t, r.deliver(c, first, "2").Begin())
	must(t, first.Close())

	third, left := r.openReceipts()
	if wantFacts(t, left, "2"); !left[0].Begun() {
		t.Error("the mark is lost")
	}
	r.deliver(c, third, "3")
	must(t, errors.Join(second.Close(), third.Close()))
	_, err := Clean(r.out, "")
	must(t, errors.Join(err, r.Prune(0)))
	wantFacts(t, []*Receipt{older}, "1")

	last, left := r.openReceipts()
	wantFacts(t, left, "1", "2", "3")
	wantIs(t, older.Begin(), fs.ErrNotExist)
	wantIs(t, older.Remove(), fs.ErrNotExist)
	must(t, errors.Join(left[0].Remove(), left[1].Remove(), last.Close(), left[2].Remove()))
	r.wantTidy()
}

func TestReceiptsAndRunsOfAnotherSubscriberAreLeftAlone(t *testing.T) {
	db := newRig(t, Options{Subscriber: "db"})
	web := newRig(t, Options{Out: db.out, Subscriber: "web"})
	q, _ := db.openReceipts()
	db.deliver(newContent(file("f", nil)), q, "for db")
	tr := db.start(newContent(file("g", nil)))
	must(t, tr.SaveRun([]byte("run")))
	startWeb := func(warnings ...string) {
		t.Helper()
		q, left := web.openReceipts()
		if runs := web.SavedRuns(); len(left)+len(runs) > 0 {
			t.Errorf("took over %d receipts and the runs %q", len(left), runs)
		}
		web.wantWarnings(warnings...)
		must(t, q.Close())
	}
	startWeb()
	must(t, errors.Join(tr.Close(), q.Close()))
	startWeb(`hooks to run \(1\).* delete .*`+q.folderName(), `"sample".*downpour clean`)

	_, left := db.openReceipts()
	if wantFacts(t, left, "for db"); len(db.SavedRuns()) != 1 {
		t.Error("the saved run is lost")
	}
	db.wantWarnings()
}

func TestListOfPathsLiesBesideItsReceiptAndGoesWithIt(t *testing.T) {
	t.Chdir(scratch(t))
	r := newRig(t, Options{Out: "out"})
	q, _ := r.openReceipts()
	list := func(receipt *Receipt) {
		t.Helper()
		path, err := receipt.ChangedFile()
		must(t, errors.Join(err, receipt.Begin()))
		got, err := os.ReadFile(path)
		if err != nil || string(got) != "a b\x00c\x00" || !filepath.IsAbs(path) || !strings.HasSuffix(path, r.find(queuePrefix+"*/*"+listSuffix)) {
			t.Errorf("%s holds %q, %v", path, got, err)
		}
	}
	list(r.deliver(newContent(file("a b", nil), file("c", nil)), q, ""))
	must(t, q.Close()) // as if it were killed while its hook ran
	q, left := r.openReceipts()
	list(left[0])
	must(t, errors.Join(left[0].Remove(), q.Close()))
	r.wantTidy()
}

// A power cut during a takeover can leave one receipt in two queues.
func TestReceiptInTwoQueuesIsTakenOverOnce(t *testing.T) {
	r := newRig(t, Options{})
	q, _ := r.openReceipts()
	r.deliver(newContent(file("f", nil)), q, "once")
	must(t, q.Close())
	receipt, other := r.find(queuePrefix+"*/*"), r.path(ownFolder+"/"+folderName(r.owner().queuePrefix(), 1))
	must(t, errors.Join(os.Mkdir(other, 0o700), os.Link(receipt, filepath.Join(other, filepath.Base(receipt)))))
	_, left := r.openReceipts()
	wantFacts(t, left, "once")
}

func TestEmptyQueueLeavesNothingAndDeletedQueueIsMadeAgain(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	q, _ := r.openReceipts()
	must(t, os.RemoveAll(r.path(ownFolder)))
	receipt := r.deliver(c, q, "")
	if _, left := r.openReceipts(); len(left) > 0 {
		t.Error("the new folder is not locked")
	}
	wantChanged(t, receipt, "f")

	r = newRig(t, Options{})
	q, _ = r.openReceipts()
	must(t, q.Close())
	r.wantTidy()
	tr, _ := r.finish(c)
	_, err := tr.Deliver(someDigest, q, nil)
	wantIs(t, err, fs.ErrClosed)
}

func TestDamagedLogIsMendedAndDamagedReceiptSaysSo(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("a", noise(1, 5)), file("b", noise(2, 5)).class(1))
	q, _ := r.openReceipts()
	r.leaveOff(c, 0)
	harm(t, "halved", r.find("transfer-*/"+changesFile))
	receipt := r.deliver(c, q, "facts")
	if wantChanged(t, receipt, "a", "b"); len(r.warnings) != 1 {
		t.Errorf("warnings: %q", r.warnings)
	}
	path := r.find(queuePrefix + "*/*-*")
	good, err := os.ReadFile(path)
	must(t, err)
	for _, how := range []string{"first byte", "last byte", "emptied"} {
		must(t, harms[how](path, good))
		_, err := receipt.Changed()
		wantIs(t, err, ErrDamaged)
	}
	must(t, receipt.Remove())
}

func TestSavedRuns(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	want := func(runs ...string) {
		t.Helper()
		if got := string(bytes.Join(r.SavedRuns(), []byte(" "))); got != strings.Join(runs, " ") {
			t.Errorf("got %q, want %q", got, runs)
		}
	}
	tr := r.start(c)
	must(t, errors.Join(tr.SaveRun([]byte("old")), tr.SaveRun([]byte("new"))))
	want()
	must(t, tr.Close())
	want("new")
	must(t, r.begin(c.offer).Close())
	want("new")
	must(t, r.begin(Offer{Name: c.offer.Name}).Pause())
	want()

	tr, _ = r.finish(c)
	must(t, tr.SaveRun([]byte("delivered")))
	_, err := tr.Deliver(someDigest, nil, nil)
	must(t, errors.Join(err, tr.Checkpoint(Checkpoint{}), tr.Close()))
	want()
}

// The golden receipts were written by format version 1, and must open for as long as that is read.
func TestGoldenReceipts(t *testing.T) {
	const golden = "testdata/receipts"
	r := newRig(t, Options{})
	c := newContent(file("d/f", []byte("text\n")))
	c.offer.ID = index.Digest{1, 2, 3}
	if *update {
		q, _ := r.openReceipts()
		must(t, r.deliver(newContent(file("a", nil), file("b", nil)), q, "first").Begin())
		tr, _ := r.finish(c)
		_, err := tr.Deliver(someDigest, q, []byte("second"))
		must(t, errors.Join(err, tr.SaveRun([]byte("run")), tr.Close(), q.Close(), os.RemoveAll(golden)))
		must(t, os.CopyFS(golden, os.DirFS(r.out)))
		return
	}
	must(t, os.CopyFS(r.out, os.DirFS(golden)))
	_, left := r.openReceipts()
	wantFacts(t, left, "first", "second")
	wantChanged(t, left[0], "a", "b")
	wantChanged(t, left[1], "d", "d/f")
	if runs := r.SavedRuns(); !left[0].Begun() || left[1].Begun() || len(runs) != 1 || string(runs[0]) != "run" {
		t.Errorf("begun %v and %v, runs %q", left[0].Begun(), left[1].Begun(), runs)
	}
	if tr, changed := r.finish(c); changed || !tr.Delivered(someDigest) || len(r.warnings) > 0 {
		t.Errorf("changed %v, delivered %v, warnings %q", changed, tr.Delivered(someDigest), r.warnings)
	}
}

func FuzzChangeLog(f *testing.F) {
	f.Add([]byte("\x00\x01b\x01a\x01b"), []byte("\x01facts"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		paths := parsePaths([][]byte{first, second})
		facts, _ := parseFacts([][]byte{first, second})
		payloads, damaged, err := parseFrames(appendFacts(encodePaths(slices.Values(paths)), facts))
		again, found := parseFacts(payloads)
		if damaged || err != nil || !found || !bytes.Equal(again, facts) || !slices.Equal(parsePaths(payloads), paths) {
			t.Errorf("%q and %q do not survive being written", paths, facts)
		}
	})
}

func FuzzDelivery(f *testing.F) {
	f.Add(delivery{someDigest, 13}.encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		if d := parseDelivery(payload); d != noDelivery && !bytes.HasPrefix(payload, d.encode()) {
			t.Errorf("got %+v", d)
		}
	})
}

func FuzzReceiptName(f *testing.F) {
	f.Add(receiptName{1, 2, true}.String())
	f.Add(lockName)
	f.Fuzz(func(t *testing.T, name string) {
		if _, ok := parseReceiptName(name); ok && (len(strings.TrimSuffix(name, begunSuffix)) != 33 || !filepath.IsLocal(name)) {
			t.Errorf("%q passes for a receipt", name)
		}
	})
}

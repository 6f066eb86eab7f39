package receiver

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io/fs"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/store"
)

var everyFact = Summary{
	Transfer: Transfer{Name: "n\xff", ID: "1d", Files: 1, Bytes: -1, Sender: netip.MustParseAddrPort("[fe80::1%e]:7")},
	Digest:   "d1", Paths: []string{"a", "\xfe"}, Signer: []byte{9}, Repeat: true, Partial: true, Duration: 2,
	Done: 3, Received: 4, Reused: 11, Loss: 0.5, Rejected: 5, Dropped: 6, Index: Compression{7, 8}, Reports: Compression{9, 10},
}

// goldenFacts is everyFact as the first release's receipts have it, with no Reused. It must parse for as long as they are read.
const goldenFacts = "03" + "0000000000000001" + "0000000000000002" + "3fe0000000000000" + "ffffffffffffffff" +
	"0000000000000003" + "0000000000000004" + "0000000000000005" + "0000000000000006" +
	"0000000000000007" + "0000000000000008" + "0000000000000009" + "000000000000000a" +
	"026eff" + "023164" + "026431" + "0d5b666538303a3a3125655d3a37" + "0109" + "02" + "0161" + "01fe"

func TestFactsKeepTheirFormat(t *testing.T) {
	for field, value := range reflect.ValueOf(everyFact).Fields() {
		if value.IsZero() {
			t.Errorf("the test does not set %s", field.Name)
		}
	}
	facts := encodeFacts(everyFact)
	if got := hex.EncodeToString(facts); got != goldenFacts+"0b" {
		t.Errorf("got %s", got)
	}
	for _, want := range []Summary{everyFact, {}} {
		if got, err := parseFacts(append(encodeFacts(want), "a later field"...)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	released := everyFact
	released.Reused, facts = 0, facts[:len(goldenFacts)/2]
	if got, err := parseFacts(facts); err != nil || !reflect.DeepEqual(got, released) {
		t.Errorf("the first release's facts gave %+v, %v", got, err)
	}
	for length := range facts {
		if _, err := parseFacts(facts[:length]); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("cut to %d bytes: %v", length, err)
		}
	}
}

func FuzzFacts(f *testing.F) {
	f.Add(encodeFacts(everyFact))
	f.Fuzz(func(t *testing.T, facts []byte) {
		first, err := parseFacts(facts)
		if err != nil {
			return
		}
		if second, err := parseFacts(encodeFacts(first)); err != nil || !bytes.Equal(encodeFacts(first), encodeFacts(second)) {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

func TestReceiptsPassOnlyToTheSameAddressAndOnly(t *testing.T) {
	out := t.TempDir()
	open := func(listen, only string) *output {
		o, err := openOutput(&settings{Options: Options{Out: out, Listen: listen, Only: only, Receipts: true}, subscribe: true}, newEventQueue(nil))
		if err != nil {
			t.Fatal(err)
		}
		return o
	}
	first := open("127.0.0.1:0", "db")
	transfer, err := first.store.Begin(store.Offer{Name: "db", Stream: true})
	if err != nil {
		t.Fatal(err)
	}
	_, finishErr := transfer.Finish(0)
	_, err = transfer.Deliver(index.Digest{1}, first.receipts, nil)
	if err := errors.Join(finishErr, err, transfer.Remove(), first.close()); err != nil {
		t.Fatal(err)
	}
	for _, next := range []struct {
		listen, only string
		want         int
	}{{"127.0.0.1:0", "web", 0}, {"127.0.0.1:1", "db", 0}, {"127.0.0.1:0", "db", 1}} {
		o := open(next.listen, next.only)
		if err := o.close(); err != nil || len(o.pending) != next.want {
			t.Errorf("%+v took over %d receipts, %v", next, len(o.pending), err)
		}
	}
}

func TestReceiptOutlivesItsStore(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	s, err := store.Open(store.Options{Out: t.TempDir()})
	check(err)
	queue, _, err := s.OpenReceipts()
	check(err)
	transfer, err := s.Begin(store.Offer{Name: "empty", Stream: true})
	check(err)
	_, err = transfer.Finish(0)
	check(err)
	stored, err := transfer.Deliver(index.Digest{1}, queue, encodeFacts(everyFact))
	check(errors.Join(err, transfer.Remove(), queue.Close(), s.Close()))

	receipt := newReceipt(stored)
	begun := receipt.Begun()
	check(receipt.Begin())
	summary, err := receipt.Summary()
	check(err)
	changed, err := receipt.Changed()
	check(err)
	if !reflect.DeepEqual(summary, everyFact) || !slices.Equal(changed, []string{"empty"}) || begun || !receipt.Begun() {
		t.Errorf("got %+v and %q, begun %v and then %v", summary, changed, begun, receipt.Begun())
	}
	check(receipt.Done())
	if _, err := receipt.Summary(); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after Done: %v", err)
	}
}

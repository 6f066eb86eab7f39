package wire

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
	"downpour/rate"
)

const testRun = 0x0102030405060708

var testSigner = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize))

func testOffer() Offer {
	o := Offer{
		ID: index.Sum([]byte("listing")), End: index.Sum([]byte("end")), Name: "data", Start: 1_790_000_000_000_000_000,
		Bytes: 100<<20 + 5, Zeros: 4096, Blocks: 101, ListingPages: 2, Entries: 40_000, SymbolSize: 1432,
		Several: true, Ended: true, Signed: true,
	}
	copy(o.Signer[:], testSigner.Public().(ed25519.PublicKey))
	return o
}

func settlingOffer() SignedOffer {
	o := testOffer()
	o.Partial, o.Settling = true, true
	return o.Sign(testSigner, testRun)
}

func testAnnouncement() Announcement {
	offer := testOffer()
	return Announcement{
		Offer: offer.Sign(testSigner, testRun),
		Status: Status{
			Idle: true, Reason: "why", Oldest: 3, Limiting: 9, Often: 10 * time.Millisecond,
			Rarely: 2 * time.Second, Spread: 150 * time.Millisecond, RTT: 1234 * time.Microsecond, Receivers: 40,
		},
		Acks: []Ack{
			{Speaker: 9, Ack: acks.Ack{Latest: 65535, Bits: 0xF0F0F0F0}, Held: time.Millisecond, ModelRequest: []byte{1, 2, 3}},
			{Speaker: 10, Poll: true, ModelRequest: []byte{}},
		},
	}
}

func testReport() Report {
	var meter rate.Meter
	for seq := range uint64(100) {
		meter.Observe(rate.Arrival{Seq: seq * 11 / 10, Size: 1500, At: time.Duration(seq) * time.Millisecond, Full: true})
	}
	return Report{
		Joining: true, Failed: true, Feedback: meter.Feedback(time.Second/10, 500), Held: 7, Checking: 300,
		Pages:  []Need{{First: 2, End: 6}},
		Blocks: []Need{{First: 7, End: 8, Symbols: 12}, {First: 8, End: 9, Symbols: 700}, {First: 40, End: 101}},
		Hello:  Hello{ID: 0xAABBCCDD00112233, Label: "rack-4", MTU: 1500}, Reason: "disk full",
	}
}

func testPage() Page {
	offer, data := testOffer(), []byte("a small page")
	p := Page{Number: 3, Length: len(data), ID: 0xABCDEF, Digest: index.Sum(data), Symbol: data}
	p.Signature = ed25519.Sign(testSigner, offer.PageMessage(testRun, p.Number, p.Digest))
	return p
}

func TestHeader(t *testing.T) {
	want := Header{Kind: KindBlock, Sealed: true, Speaker: testRun, Seq: MaxSeq}
	packet := want.Append(nil)
	if got, err := ParseHeader(packet); got != want || err != nil || len(packet) != seal.HeaderSize {
		t.Fatalf("got %+v, %v from %d bytes", got, err, len(packet))
	}
	if _, err := ParseHeader(packet[:HeaderSize-1]); !errors.Is(err, ErrForeign) {
		t.Errorf("a cut header gave %v", err)
	}
	packet[0]++
	if _, err := ParseHeader(packet); !errors.Is(err, VersionError(Version+1)) {
		t.Errorf("a later version gave %v", err)
	}
	packet[0] = 'G'
	if _, err := ParseHeader(packet); !errors.Is(err, ErrForeign) {
		t.Errorf("a foreign packet gave %v", err)
	}
}

func TestSymbolsFillTheMTU(t *testing.T) {
	for _, envelope := range []int{28 + HeaderSize + seal.Overhead(false), 48 + HeaderSize + seal.Overhead(true)} {
		for mtu := MinMTU; mtu <= MaxMTU; mtu++ {
			size := SymbolSize(mtu, envelope)
			if spare := mtu - envelope - BlockHeaderSize - size; size%8 != 0 || spare < 0 || spare >= 8 {
				t.Fatalf("MTU %d: symbols of %d bytes leave %d", mtu, size, spare)
			}
		}
	}
	if overhead := HeaderSize + BlockHeaderSize + seal.Overhead(true); overhead > 40 {
		t.Errorf("headers and tag take %d bytes", overhead)
	}
}

func TestFallingBackEndsAtTheSmallestSize(t *testing.T) {
	var steps []int
	for size := MaxSymbolSize; size > 0; size = SmallerSymbolSize(size) {
		steps = append(steps, size)
	}
	const worstEnvelope = 48 + HeaderSize + 16
	want := []int{MaxSymbolSize}
	for _, mtu := range []int{1500, 1400, 1280, MinMTU} {
		want = append(want, SymbolSize(mtu, worstEnvelope))
	}
	if !reflect.DeepEqual(steps, want) {
		t.Errorf("steps %v, want %v", steps, want)
	}
}

func TestPagePacketsAreNoLargerThanBlockPackets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		o := Offer{SymbolSize: MinSymbolSize + random.IntN(MaxSymbolSize-MinSymbolSize), Signed: random.IntN(2) == 0}
		length := 1 + random.IntN(1<<random.IntN(21))
		if body := o.PageHeaderSize() + o.PageSymbolSize(length); body > BlockHeaderSize+o.SymbolSize {
			t.Fatalf("a page of %d bytes has bodies of %d with symbols of %d", length, body, o.SymbolSize)
		}
	}
}

func TestARequestPaysForItsAnswer(t *testing.T) {
	offer := testOffer()
	offer.Name, offer.Bytes, offer.Zeros = strings.Repeat("n", index.MaxName), index.MaxBytes, index.MaxBytes
	a := testAnnouncement()
	a.Offer, a.Acks = offer.Sign(testSigner, testRun), nil
	const envelope = 28 + HeaderSize
	if answer, request := envelope+len(a.Append(nil)), envelope+RequestSize; answer > 3*request {
		t.Errorf("a request of %d bytes gets %d", request, answer)
	}
}

func TestAnnouncementRoundTrip(t *testing.T) {
	want := testAnnouncement()
	body := want.Append(nil)
	var got Announcement
	if err := got.Parse(body); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	if offer, err := got.Offer.Parse(); err != nil || offer != testOffer() {
		t.Fatalf("got %+v, %v", offer, err)
	}
	for n := range len(body) {
		if got.Parse(body[:n]) == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(body))
		}
	}
}

func TestSignatureCoversTheRunAndEveryByte(t *testing.T) {
	public, signed := testSigner.Public().(ed25519.PublicKey), testAnnouncement().Offer
	if !signed.Verify(public, testRun) || signed.Verify(public, testRun+1) {
		t.Fatal("the signature does not belong to its run alone")
	}
	for i := range signed.Encoded {
		signed.Encoded[i] ^= 1
		if signed.Verify(public, testRun) {
			t.Errorf("byte %d is not covered", i)
		}
		signed.Encoded[i] ^= 1
	}
}

func TestOffersPastTheLimitsAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Offer){
		"too many entries":           func(o *Offer) { o.Entries = index.MaxEntries + 1 },
		"no entry":                   func(o *Offer) { o.Entries = 0 },
		"too many blocks":            func(o *Offer) { o.Blocks = index.MaxBlocks + 1 },
		"too many bytes":             func(o *Offer) { o.Blocks, o.Bytes = index.MaxBlocks, index.MaxBytes+1 },
		"more bytes than its blocks": func(o *Offer) { o.Blocks = 1 },
		"tiny symbols":               func(o *Offer) { o.SymbolSize = 1 },
		"files with no listing":      func(o *Offer) { o.ListingPages = 0 },
		"a stream with a listing":    func(o *Offer) { o.Stream = true },
		"a name that leads out":      func(o *Offer) { o.Name = ".." },
		"a name with a slash":        func(o *Offer) { o.Name = "a/b" },
		"no name":                    func(o *Offer) { o.Name = "" },
	} {
		offer := testOffer()
		spoil(&offer)
		if _, err := offer.Sign(testSigner, testRun).Parse(); !errors.Is(err, field.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestOnlySomeOfAnOfferMayChangeInARun(t *testing.T) {
	files := testOffer()
	files.Ended, files.End = false, index.Digest{}
	stream := Offer{Stream: true, Blocks: 5, Bytes: 50}
	for name, c := range map[string]struct {
		earlier Offer
		change  func(*Offer)
		want    bool
	}{
		"the end arrives":       {files, func(o *Offer) { o.Ended, o.End[0] = true, 1 }, true},
		"symbols shrink":        {files, func(o *Offer) { o.SymbolSize = 1192 }, true},
		"a stream grows":        {stream, func(o *Offer) { o.Blocks, o.Bytes = 6, 60 }, true},
		"a stream shrinks":      {stream, func(o *Offer) { o.Blocks = 4 }, false},
		"files grow":            {files, func(o *Offer) { o.Blocks++ }, false},
		"the end changes":       {testOffer(), func(o *Offer) { o.End[0]++ }, false},
		"the start time shifts": {files, func(o *Offer) { o.Start++ }, false},
	} {
		later := c.earlier
		if c.change(&later); later.Continues(&c.earlier) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

func TestReportRoundTrip(t *testing.T) {
	want := testReport()
	message := want.Append(nil)
	var got Report
	if err := got.Parse(message); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for n := range len(message) {
		if got.Parse(message[:n]) == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(message))
		}
	}
}

func TestALongReasonKeepsItsCause(t *testing.T) {
	report := Report{Failed: true, Reason: "writing " + strings.Repeat("x", 5000) + ": no space left on device"}
	if err := report.Parse(report.Append(nil)); err != nil || !strings.HasSuffix(report.Reason, "no space left on device") {
		t.Errorf("got %q, %v", report.Reason, err)
	}
}

func TestExtensions(t *testing.T) {
	a, r := testAnnouncement(), testReport()
	for name, c := range map[string]struct {
		base  []byte
		parse func([]byte) error
	}{
		"announcement": {a.Append(nil), new(Announcement).Parse},
		"report":       {r.Append(nil), new(Report).Parse},
		"offer":        {a.Offer.Encoded, func(b []byte) error { _, err := SignedOffer{Encoded: b}.Parse(); return err }},
	} {
		if err := c.parse(append(bytes.Clone(c.base), 100, 1, 'x')); err != nil {
			t.Errorf("%s with an ignorable extension: %v", name, err)
		}
		if err := c.parse(append(bytes.Clone(c.base), 101, 1, 'x')); !errors.Is(err, field.ErrUnsupported) {
			t.Errorf("%s with a required extension: %v", name, err)
		}
	}
}

func TestStoppedIsFoundAmongOtherExtensions(t *testing.T) {
	var r Report
	for list, want := range map[string]bool{
		"": false, "\x04\x01\x02": false, "\x02\x00": true, "\x64\x00\x02\x00\x66\x00": true, "\x02\x05later": true,
	} {
		if err := r.Parse(append(new(Report).Append(nil), list...)); err != nil || r.Stopped != want {
			t.Errorf("with the extensions %q, Stopped is %v and the error %v", list, r.Stopped, err)
		}
	}
	if r.Parse(append(new(Report).Append(nil), extensionStopped)) == nil {
		t.Error("an extension with no length parsed")
	}
}

func TestPageRoundTrip(t *testing.T) {
	offer, want := testOffer(), testPage()
	body := want.Append(nil)
	if got, err := ParsePage(body, &offer); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for n := range len(body) {
		if _, err := ParsePage(body[:n], &offer); err == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(body))
		}
	}
	want.Number = offer.PageLimit()
	if _, err := ParsePage(want.Append(nil), &offer); err == nil {
		t.Error("a page past the last one parsed")
	}
}

func TestBlockPacketsCostNoAllocation(t *testing.T) {
	want, buf := Block{Number: 1 << 24, ID: SymbolIDs - 1, Symbol: make([]byte, 1440)}, make([]byte, 0, 1500)
	var got Block
	allocations := testing.AllocsPerRun(100, func() {
		packet := want.Append(Header{Kind: KindBlock}.Append(buf))
		_, _ = ParseHeader(packet)
		got, _ = ParseBlock(packet[HeaderSize:])
	})
	if allocations != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%v allocations, and block %d symbol %d", allocations, got.Number, got.ID)
	}
}

// FuzzParse gives every parser the same bytes. What parses must survive a round trip.
func FuzzParse(f *testing.F) {
	a, r, p := testAnnouncement(), testReport(), testPage()
	for _, seed := range [][]byte{a.Append(nil), a.Offer.Encoded, r.Append(nil), (&Report{Stopped: true}).Append(nil), p.Append(nil), Block{Symbol: []byte{1}}.Append(nil), {}} {
		f.Add(seed)
	}
	forms, updating := formsAnnouncement(), updatingReport()
	for _, seed := range [][]byte{settlingOffer().Encoded, compressedOffer().Encoded, forms.Append(nil), updating.Append(nil), testFormSymbol().Append(nil)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var a, a2 Announcement
		if a.Parse(data) == nil && (a2.Parse(a.Append(nil)) != nil || !reflect.DeepEqual(a, a2)) {
			t.Errorf("announcement %+v became %+v", a, a2)
		}
		var r, r2 Report
		if r.Parse(data) == nil {
			r.Hello.MTU = min(r.Hello.MTU, MaxMTU)
			if r2.Parse(r.Append(nil)) != nil || !reflect.DeepEqual(r, r2) {
				t.Errorf("report %+v became %+v", r, r2)
			}
		}
		if o, err := (SignedOffer{Encoded: data}).Parse(); err == nil {
			if o2, err := o.Sign(testSigner, 0).Parse(); err != nil || o != o2 {
				t.Errorf("offer %+v became %+v, %v", o, o2, err)
			}
		}
		offer := testOffer()
		if p, err := ParsePage(data, &offer); err == nil && !bytes.Equal(p.Append(nil), data) {
			t.Errorf("page %+v changed", p)
		}
		if b, err := ParseBlock(data); err == nil && !bytes.Equal(b.Append(nil), data) {
			t.Errorf("block %+v changed", b)
		}
		if b, err := ParseForm(data); err == nil && !bytes.Equal(b.Append(nil), data) {
			t.Errorf("the symbol of a form %+v changed", b)
		}
	})
}

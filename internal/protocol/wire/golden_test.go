package wire

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
)

// The golden packets are a promise: a change that makes these tests fail breaks
// every peer that runs an earlier release.

func goldenPackets(t *testing.T) map[string][]byte {
	t.Helper()
	text, err := os.ReadFile("testdata/packets-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	packets := map[string][]byte{}
	for line := range strings.Lines(string(text)) {
		name, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
		if packets[name], err = hex.DecodeString(digits); err != nil {
			t.Fatal(err)
		}
	}
	return packets
}

func packet(kind Kind, body []byte) []byte {
	h := Header{Kind: kind, Speaker: testRun, Seq: 0x010203040506}
	return seal.NewSealer(nil, h.Speaker).Seal(append(h.Append(nil), body...), 0, h.Seq)
}

func TestGoldenPacketsAreStillWritten(t *testing.T) {
	announcement, page := testAnnouncement(), testPage()
	forms, updating := formsAnnouncement(), updatingReport()
	records := []index.Record{index.NewRecord(1<<30, []byte("block")), index.NewRecord(1<<30+5, make([]byte, index.BlockSize))}
	listing := index.ListingDigest([]index.Digest{page.Digest})
	end := index.NewEnd(listing, 2, 7, []index.Digest{page.Digest})
	golden := goldenPackets(t)
	for name, got := range map[string][]byte{
		"announcement":            packet(KindAnnouncement, announcement.Append(nil)),
		"page":                    packet(KindPage, page.Append(nil)),
		"block":                   packet(KindBlock, Block{Number: 70_000, ID: 0xABCDEF, Symbol: []byte("symbol..")}.Append(nil)),
		"form":                    packet(KindForm, testFormSymbol().Append(nil)),
		"announcement-forms":      forms.Append(nil),
		"offer-compressed":        compressedOffer().Encoded,
		"report-updating-message": updating.Append(nil),
		"offer-settling":          settlingOffer().Encoded,
		"records":                 index.AppendRecords(nil, 1024, records),
		"listing-digest":          listing[:],
		"end-digest":              end.Digest[:],
	} {
		if !bytes.Equal(got, golden[name]) {
			t.Errorf("it changed to\n%s %x", name, got)
		}
	}
}

// The report was compressed with the built-in model, so this holds that in place too.
func TestAGoldenReportIsStillRead(t *testing.T) {
	golden := goldenPackets(t)
	for _, name := range []string{"report-joining", "report-steady", "report-stopped"} {
		message := golden[name+"-message"]
		var report Report
		if err := report.Parse(message); err != nil || !bytes.Equal(report.Append(nil), message) {
			t.Fatalf("%s: got %+v, %v", name, report, err)
		}
		if report.Stopped != (name == "report-stopped") {
			t.Errorf("%s: Stopped is %v", name, report.Stopped)
		}
		body := adaptive.NewWriter(ReportModel()).Encode(AppendReportBody(nil, testRun), 0x0506, message)
		if got := packet(KindReport, body); !bytes.Equal(got, golden[name]) {
			t.Errorf("it changed to\n%s %x", name, got)
		}
		if want := testReport(); report.Joining && !reflect.DeepEqual(report.Blocks, want.Blocks) || report.Held != want.Held {
			t.Errorf("%s: got %+v", name, report)
		}
	}
}

func TestAGoldenSettlingOfferIsStillRead(t *testing.T) {
	if o, err := (SignedOffer{Encoded: goldenPackets(t)["offer-settling"]}).Parse(); err != nil || !o.Settling {
		t.Errorf("got %+v, %v", o, err)
	}
}

package recvcore

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

var exampleRun = savedRun{
	id: 0x0102030405060708, end: index.Digest{0: 0xe0, 31: 0xef},
	signed: wire.SignedOffer{Encoded: []byte("offer"), Signature: []byte("sig")},
	sender: netip.MustParseAddrPort("192.0.2.1:7777"),
}

// A later release has to read what this one has left on disk.
func TestTheBytesOfASavedRunDoNotChange(t *testing.T) {
	golden, _ := hex.DecodeString("0102030405060708" + // the run's id
		"e0000000000000000000000000000000000000000000000000000000000000ef" + // the digest
		"056f66666572" + "03736967" + // the offer and its signature
		"06c0000201611e") // the address, and the port with its low byte first
	if got := exampleRun.append([]byte("before")); !bytes.Equal(got, append([]byte("before"), golden...)) {
		t.Errorf("it is saved as %x", got)
	}
	if got, err := parseSavedRun(golden); err != nil || !reflect.DeepEqual(got, exampleRun) {
		t.Errorf("it is read as %+v (%v)", got, err)
	}
	for length := range golden {
		if _, err := parseSavedRun(golden[:length]); err == nil {
			t.Errorf("its first %d bytes are accepted", length)
		}
	}
}

func FuzzParseSavedRun(f *testing.F) {
	f.Add(exampleRun.append(nil))
	f.Add(savedRun{}.append(nil))
	f.Add(savedRun{sender: netip.MustParseAddrPort("[fe80::1%eth0]:1")}.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := parseSavedRun(data)
		if err != nil {
			return
		}
		if second, err := parseSavedRun(first.append(nil)); err != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v comes back as %+v (%v)", first, second, err)
		}
	})
}

package udp

import (
	"net/netip"
	"strings"
	"testing"
)

var goodAddresses = map[string]string{
	"":                    DefaultGroup,
	"239.1.2.3":           "239.1.2.3:7777",
	"10.0.0.1:9\r\n":      "10.0.0.1:9",
	":9000":               "[::]:9000",
	":0":                  "[::]:0",
	"::1":                 "[::1]:7777",
	"[::1]":               "[::1]:7777",
	"[ff15::1]:8":         "[ff15::1]:8",
	"fe80::1%eth0":        "[fe80::1%eth0]:7777",
	"[fe80::1%eth0]:8":    "[fe80::1%eth0]:8",
	"[::ffff:10.0.0.1]:8": "10.0.0.1:8",
}

// None of these gets as far as a name server.
var badAddresses = map[string]string{
	"7777":               "written :7777",
	"10.0.0.1:":          "port must be",
	"10.0.0.1:65536":     "port must be",
	"10.0.0.1:-1":        "port must be",
	"10.0.0.1:http":      "port must be",
	"239.255.77":         "neither",
	"10.0.0.256:1":       "neither",
	"10.0.0.0/8":         "neither",
	"[1::2::3]:4":        "neither",
	"udp://10.0.0.1:777": "write HOST:PORT",
	"[::1":               "write HOST:PORT",
	" ":                  "write HOST:PORT",
}

func TestResolve(t *testing.T) {
	for text, want := range goodAddresses {
		if got, err := Resolve(text, Options{}); err != nil || len(got) != 1 || got[0].String() != want {
			t.Errorf("Resolve(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range badAddresses {
		if _, err := Resolve(text, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Resolve(%q): %v; want %q", text, err, want)
		}
	}
	if got, err := ResolveLocal("localhost:9", Options{}); err != nil || got != at("127.0.0.1", 9) {
		t.Errorf("localhost is %v, %v", got, err)
	}
}

func TestHeaderSize(t *testing.T) {
	for addr, want := range map[string]int{"10.0.0.1": 28, "::ffff:10.0.0.1": 28, "::1": 48} {
		if got := HeaderSize(netip.MustParseAddr(addr)); got != want {
			t.Errorf("HeaderSize(%s) = %d, want %d", addr, got, want)
		}
	}
}

// FuzzSplitHostPort stops short of Resolve, which would look names up.
func FuzzSplitHostPort(f *testing.F) {
	for _, seeds := range []map[string]string{goodAddresses, badAddresses} {
		for text := range seeds {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		host, port, err := splitHostPort(text, DefaultPort)
		want, wantErr := netip.ParseAddrPort(text)
		if wantErr != nil || want.Addr().Zone() != "" {
			return
		}
		if addr, _ := netip.ParseAddr(host); err != nil || addr != want.Addr() || port != want.Port() {
			t.Errorf("%q is %q, %d, %v; want %v", text, host, port, err, want)
		}
	})
}

package units

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"downpour/rate"
)

// check parses each good text to its value, and each bad one to an error that holds the given words.
func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestParseRate(t *testing.T) {
	const both = "100Mbit for bits or 100MB/s for bytes"
	check(t, ParseRate, map[string]rate.Rate{
		"900M": 900e6, "900m": 900e6, "1.5Gbit": 1.5e9, " 100\u00a0Mbit ": 100e6, "100 mbit/s": 100e6, "100Mbps": 100e6,
		"100Mb/s": 100e6, "64kbps": 64e3, "100MB/s": 800e6, "100MBps": 800e6, "1MiB/s": 8 << 20, "2 Mbytes/sec": 16e6,
		"1,5G": 1.5e9, "1,000,000": 1e6, "1_000_000": 1e6, "1e9": 1e9, "0,125M": 125e3,
	}, map[string]string{
		"100MB": both, "100mb": both, "100mbps": both, "100 mb/s": both, "100MBPS": both,
		"1,500M": "1500M or 1.500M", "100": "too slow", "0": "too slow", "-1M": "negative", "1e300G": "faster",
		"": "such as", "fast": "such as", "NaN": "such as", "1.2.3M": "not a number", "10 furlongs": "not a unit",
	})
}

func TestParseSize(t *testing.T) {
	check(t, ParseSize, map[string]int64{
		"4096": 4096, "20GiB": 20 << 30, "20 gib": 20 << 30, "500 MB": 500e6, "500mb": 500e6, "64M": 64 << 20,
		"1.5k": 1536, "3 bytes": 3, "16TiB": 16 << 40,
	}, map[string]string{
		"20Gb": "20GB for bytes, or 2.5GB", "8Mbit": "8MB for bytes, or 1MB", "9000PiB": "too large", "1MB/s": "not a unit",
	})
}

func TestParseDuration(t *testing.T) {
	check(t, ParseDuration, map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "100 ms": 100 * time.Millisecond, "1h30m": 90 * time.Minute, "1,5 S": 1500 * time.Millisecond,
		"2 minutes": 2 * time.Minute, "1 day 2 hours": 26 * time.Hour, "5µs": 5 * time.Microsecond,
	}, map[string]string{
		"60": "60s for seconds or 60ms", "1m30": "30s for seconds", "-1s": "negative", "": "such as", "s": "such as",
		"3 weeks": "not a unit", "999999999h": "too large", "1:30": "not a unit",
	})
}

func TestParseShare(t *testing.T) {
	check(t, ParseShare, map[string]float64{"5%": 0.05, "2,5 %": 0.025, "0.05": 0.05, ".5": 0.5, "0": 0, "1": 1, "100%": 1},
		map[string]string{"5": "500%: write 5%", "101%": "over 100%", "1/4": "such as"})
}

func TestFormat(t *testing.T) {
	got := fmt.Sprintln(Size(999), Size(1000), Size(5<<28), Size(math.MaxInt64),
		Duration(1234567*time.Microsecond), Duration(90400*time.Millisecond), Percent(0.0491), Count(1, "file"), Count(0, "file"))
	if want := "999 B 0.977 KiB 1.25 GiB 8 EiB 1.2s 1m30s 4.9% 1 file 0 files\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"1.5Gbit", "100 MB/s", "20GiB", "1h30m", "5%", "1,500", "1e400", "9\xffK"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := ParseRate(text); err == nil && (r < slowestRate || r > fastestRate) {
			t.Errorf("rate %v", r)
		}
		if size, err := ParseSize(text); err == nil && size < 0 {
			t.Errorf("size %v", size)
		}
		if d, err := ParseDuration(text); err == nil && d < 0 {
			t.Errorf("duration %v", d)
		}
		if share, err := ParseShare(text); err == nil && (share < 0 || share > 1) {
			t.Errorf("share %v", share)
		}
	})
}

func TestSome(t *testing.T) {
	names := []string{"a", "b", "c", "d", "e"}
	for n, want := range []string{"", "a", "a and b", "a, b and c", "a, b, c and d", "a, b, c and 2 more"} {
		if got := Some(names[:n]); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

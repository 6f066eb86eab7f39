package seal

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"sync"
	"testing"
)

// The golden files were computed from docs/design/keys-format.md, without this package.
const goldenSpeaker, goldenSeq = 0x0123456789abcdef, 0x000005000007

// counting returns the KeySize bytes that start at first.
func counting(first byte) []byte {
	key := make([]byte, KeySize)
	for i := range key {
		key[i] = first + byte(i)
	}
	return key
}

var modes = map[string][]byte{"open": nil, "sealed": counting(0)}

func golden(tb testing.TB, name string) string {
	tb.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func goldenPacket(tb testing.TB, mode string) []byte {
	tb.Helper()
	packet, err := hex.DecodeString(golden(tb, mode+".hex"))
	if err != nil {
		tb.Fatal(err)
	}
	return packet
}

func sealed(key []byte, speaker, seq uint64) []byte {
	return NewSealer(key, speaker).Seal(make([]byte, HeaderSize+8), 0, seq)
}

func TestGoldenPackets(t *testing.T) {
	for mode, key := range modes {
		want := goldenPacket(t, mode)
		buf := []byte("before" + string(want[:HeaderSize]) + "downpour")
		got := NewSealer(key, goldenSpeaker).Seal(buf[:len(buf):len(buf)], len("before"), goldenSeq)
		if string(got) != "before"+string(want) || len(got)-len(buf) != Overhead(key != nil) {
			t.Errorf("%s: sealed as %x", mode, got)
		}
		o := NewOpener(key)
		for range 2 { // as a new speaker, and as a known one
			packet := bytes.Clone(want)
			if body, ok := o.Open(packet, goldenSpeaker, goldenSeq); !ok || string(body) != "downpour" || &body[0] != &packet[HeaderSize] {
				t.Errorf("%s: opened as %q, %v", mode, body, ok)
			}
		}
	}
}

func TestAnyDamageIsRefused(t *testing.T) {
	for mode, key := range modes {
		good, o := goldenPacket(t, mode), NewOpener(key)
		for range 2 { // as a new speaker, and as a known one
			for bit := range 8 * len(good) {
				flipped := bytes.Clone(good)
				flipped[bit/8] ^= 1 << (bit % 8)
				for _, bad := range [][]byte{flipped, bytes.Clone(good[:bit/8])} {
					if _, ok := o.Open(bad, goldenSpeaker, goldenSeq); ok {
						t.Fatalf("%s: opened with damage at bit %d", mode, bit)
					}
				}
			}
			if _, ok := o.Open(bytes.Clone(good), goldenSpeaker, goldenSeq); !ok {
				t.Fatalf("%s: refused after damaged ones", mode)
			}
		}
	}
}

func TestNoTwoPacketsShareAKeyStream(t *testing.T) {
	seen := map[string]bool{}
	o := NewOpener(counting(0))
	for _, speaker := range []uint64{0, 1, 1 << 63} {
		s := NewSealer(counting(0), speaker)
		for _, seq := range []uint64{0, 1<<24 - 1, 1 << 24, 1, 1 << 32, 1<<48 - 1} {
			packet := s.Seal(make([]byte, HeaderSize+8), 0, seq)
			stream := string(packet[HeaderSize:][:8])
			if _, ok := o.Open(packet, speaker, seq); !ok || seen[stream] {
				t.Errorf("speaker %x, seq %x: opened %v, seen before %v", speaker, seq, ok, seen[stream])
			}
			seen[stream] = true
		}
	}
}

func TestAStrangersPacketIsLeftForDiagnosis(t *testing.T) {
	o := NewOpener(counting(1))
	for mode := range modes {
		packet := NewSealer(modes[mode], 1).Seal(make([]byte, 100), 0, 0)
		if _, ok := o.Open(packet, 1, 0); ok || Intact(packet) != (mode == "open") {
			t.Errorf("%s: opened %v, intact %v", mode, ok, Intact(packet))
		}
	}
}

func TestOnlyVerifiedSpeakersAreKeptAndOnlySoMany(t *testing.T) {
	key := counting(0)
	o := NewOpener(key)
	for speaker := range uint64(maxKeys + 100) {
		inUse := o.last
		o.Open(make([]byte, 100), ^speaker, 0)
		if _, ok := o.Open(sealed(key, speaker, 0), speaker, 0); !ok || len(o.keys) != min(int(speaker)+1, maxKeys) {
			t.Fatalf("speaker %d: opened %v, with %d keys kept", speaker, ok, len(o.keys))
		}
		if inUse != nil && o.keys[inUse.id] != inUse {
			t.Fatalf("speaker %d evicted the one in use", speaker)
		}
	}
}

func TestSealerIsSafeForConcurrentUse(t *testing.T) {
	s := NewSealer(counting(0), 1)
	var wg sync.WaitGroup
	for epoch := range uint64(4) {
		wg.Go(func() {
			for seq := epoch << epochBits; seq%256 < 200; seq++ {
				if !bytes.Equal(s.Seal(make([]byte, HeaderSize+8), 0, seq), sealed(counting(0), 1, seq)) {
					t.Errorf("packet %x differs", seq)
				}
			}
		})
	}
	wg.Wait()
}

// roundTrip returns a function that seals and opens the next full-sized packet.
func roundTrip(tb testing.TB, key []byte) func() {
	s, o, buf := NewSealer(key, 1), NewOpener(key), make([]byte, 1472)
	var seq uint64
	return func() {
		seq++
		if _, ok := o.Open(s.Seal(buf[:len(buf)-tagSize], 0, seq), 1, seq); !ok {
			tb.Fatal("refused")
		}
	}
}

func TestNoAllocation(t *testing.T) {
	for mode, key := range modes {
		if n := testing.AllocsPerRun(1000, roundTrip(t, key)); n != 0 {
			t.Errorf("%s: %v allocations for each packet", mode, n)
		}
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	for mode, key := range modes {
		b.Run(mode, func(b *testing.B) {
			b.SetBytes(1472)
			for next := roundTrip(b, key); b.Loop(); {
				next()
			}
		})
	}
}

func BenchmarkJunk(b *testing.B) {
	o, junk := NewOpener(counting(0)), make([]byte, 1472)
	b.ReportAllocs()
	for speaker := uint64(0); b.Loop(); speaker++ {
		o.Open(junk, speaker, 0)
	}
}

func FuzzOpen(f *testing.F) {
	for mode := range modes {
		f.Add(goldenPacket(f, mode))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, key := range modes {
			opened := bytes.Clone(packet)
			body, ok := NewOpener(key).Open(opened, goldenSpeaker, goldenSeq)
			if ok && !bytes.Equal(NewSealer(key, goldenSpeaker).Seal(opened[:HeaderSize+len(body)], 0, goldenSeq), packet) {
				t.Errorf("%x opened, but is not what Seal makes", packet)
			}
		}
	})
}

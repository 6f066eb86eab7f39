package crc32c

import (
	"hash/crc32"
	"math/rand/v2"
	"testing"
)

func TestSumIsTheStandardLibrarys(t *testing.T) {
	data := make([]byte, 1<<16+16)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for length := 0; length <= 1<<16; length += 1 + length/2000*11 {
		part := data[length%16:][:length]
		if got, want := Sum(part), crc32.Checksum(part, table); got != want {
			t.Fatalf("%d bytes: got %08x, want %08x", length, got, want)
		}
	}
}

func BenchmarkPacket(b *testing.B) {
	packet := make([]byte, 1468)
	for name, sum := range map[string]func([]byte) uint32{
		"crc32c": Sum, "standard": func(data []byte) uint32 { return crc32.Checksum(data, table) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(packet)))
			for b.Loop() {
				sum(packet)
			}
		})
	}
}

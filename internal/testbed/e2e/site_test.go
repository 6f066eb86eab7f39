package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

const (
	siteFiles = 4
	// siteFileSize is large enough for each file to have a block of its own.
	siteFileSize = 300_000
)

// site makes a folder of that name, whose files start with letter. Versions with the same mtime have the same listing.
func site(t *testing.T, letter byte, mtime int64) string {
	t.Helper()
	folder, when := filepath.Join(t.TempDir(), "site"), time.Unix(1_700_000_000+mtime, 0)
	for i := range siteFiles {
		data := append([]byte{letter}, noise(uint64(letter)<<8+uint64(i), siteFileSize)...)
		must(t, os.Chtimes(write(t, filepath.Join(folder, fmt.Sprint(i)), data), when, when))
	}
	must(t, os.Chtimes(folder, when, when))
	return folder
}

func siteFile(out string, number int) string { return filepath.Join(out, "site", fmt.Sprint(number)) }

// letters returns the first byte of each file of the site in out, and a dash for one that is missing.
func letters(out string) string {
	found := bytes.Repeat([]byte("-"), siteFiles)
	for i := range found {
		if data, _ := os.ReadFile(siteFile(out, i)); len(data) > 0 {
			found[i] = data[0]
		}
	}
	return string(found)
}

func awaitLetters(t *testing.T, out, want string) {
	t.Helper()
	eventually(t, "the files "+want, func() bool { return letters(out) == want })
}

// spoil deletes the first file of the site in out, and replaces the second.
func spoil(t *testing.T, out string) {
	t.Helper()
	must(t, os.Remove(siteFile(out, 0)))
	write(t, siteFile(out, 1), []byte("junk"))
}

// passBlocks lets only the blocks [first, end) through, beside all other packets. It cannot read sealed ones.
func (r *relay) passBlocks(first, end uint32) {
	r.setFilter(func(h wire.Header, packet []byte) []byte {
		if block, ok := symbolIn(h, packet); ok && (block.Number < first || block.Number >= end) {
			return nil
		}
		return packet
	})
}

// sendHalf starts a sender of which only the first half of a site's blocks reach a receiver, and returns it and its relay.
func sendHalf(t *testing.T, r *receiving, source string, o sender.Options) (*sending, *relay) {
	t.Helper()
	net := newRelay(t, 0, r)
	net.passBlocks(0, siteFiles/2)
	o.To, o.Rate = net.address(), steady/2
	return send(t, source, o), net
}

// awaitSuccess returns a subscriber's nth success, counting from 1.
func awaitSuccess(r *receiving, n int) (finished receiver.Finished) {
	r.t.Helper()
	for i := 1; n > 0; i++ {
		if finished = await[receiver.Finished](r, i); finished.Err == nil {
			n--
		}
	}
	return finished
}

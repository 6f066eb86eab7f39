package recvcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	gib = 1 << 30

	slowLink, fastLink rate.Rate = 10e6, 10e9
)

// startUpdate offers a file of some blocks over a link, to a receiver with so many bytes of old files.
func startUpdate(t *testing.T, blocks, old int64, link rate.Rate, hold func(Job) bool) *sender {
	r := newRig(t, admission.Policy{})
	r.disk.old, r.hold = old, hold
	s := r.newSender(fillContent([]index.Entry{{Path: "data", Size: blocks * mib}}, func(block uint32, _ int) []byte {
		return []byte{1, byte(block), byte(block >> 8)}
	}))
	s.status = wire.Status{Forms: true, Link: link}
	s.announce().sendIndex()
	r.wait(time.Second, s)
	return s
}

func countBlocks(needs []wire.Need) (count uint32) {
	for _, need := range needs {
		count += need.End - need.First
	}
	return count
}

func TestOldFilesAreIndexedOnlyWhereThatBeatsSending(t *testing.T) {
	for _, c := range []struct {
		name        string
		blocks, old int64
		link        rate.Rate
		indexed     bool
	}{
		{"a slow link", 64, 4 * gib, slowLink, true},
		{"a fast link", 64, 4 * gib, fastLink, false},
		{"little to send", 2, 4 * gib, slowLink, false},
		{"little to search", 64, 64 * mib, fastLink, true},
		{"sending beats indexing and copying together", 1024, 600 * mib, fastLink, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := startUpdate(t, c.blocks, c.old, c.link, nil)
			left, report := s.rig.disk.old, s.lastReport()
			if c.indexed && (left != 0 || len(report.Blocks) != 0 || len(report.Update.Lists) == 0) {
				t.Errorf("%d bytes were not indexed, and the report asks for the blocks %v and the lists %v", left, report.Blocks, report.Update.Lists)
			}
			if !c.indexed && (left != c.old || countBlocks(report.Blocks) != uint32(c.blocks)) {
				t.Errorf("%d bytes were indexed, and the report asks for the blocks %v", c.old-left, report.Blocks)
			}
		})
	}
}

func TestALongSearchMeasuresTheLinkAndEndsIfThatIsFast(t *testing.T) {
	const blocks = 2 * sampleShare
	s := startUpdate(t, blocks, 8*gib, slowLink, is[*IndexOld])
	if got := countBlocks(s.lastReport().Blocks); got != 2 {
		t.Errorf("%d blocks are asked for whole during the search, want 2", got)
	}
	s.status.Link = fastLink
	s.announce()
	s.rig.release(nil)
	s.rig.wait(time.Second, s)
	wantCount[*IndexOld](t, s.rig.jobs, 1)
}

// freeMemory returns how much a core could reserve.
func freeMemory(c *Core) (bytes int64) {
	for c.shared.pool.Reserve(mib) {
		bytes += mib
	}
	c.shared.pool.Unreserve(bytes)
	return bytes
}

func TestASearchTakesAShareOfTheMemoryAndGivesItBack(t *testing.T) {
	r := startUpdate(t, 64, 100*gib, slowLink, nil).rig
	if got, most := only[*ListOld](r.jobs)[0].Memory, r.config.Memory/searchShare; got <= 0 || got > most {
		t.Errorf("the search may take %d bytes, want at most %d", got, most)
	}
	whole := freeMemory(newRig(t, admission.Policy{}).core)
	if during := freeMemory(r.core); during >= whole {
		t.Errorf("%d bytes are free during the search, and %d without it", during, whole)
	}
	if r.stop(); freeMemory(r.core) != whole {
		t.Errorf("%d bytes are free after the search, want %d", freeMemory(r.core), whole)
	}
}

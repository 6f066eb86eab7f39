package source

import (
	"cmp"
	"slices"
	"time"

	"downpour/internal/protocol/index"
)

// The files that were written last are the most likely to be written next. So a scan takes
// snapshots of a few of them unasked, which often spares a transfer from starting again.
const (
	recentAge   = 10 * time.Minute
	recentFiles = 256
	recentBytes = 16 << 20
)

// keptOverhead is roughly the memory that a kept file takes beside its bytes.
const keptOverhead = 64

// A File is a regular file or a disk that a scan has found.
type File struct {
	Path string
	// Version differs after a write, and for another file in its place.
	Version uint64
	// Age is the time since its mtime, which is negative if that lies in the future.
	Age time.Duration
}

// A Choice says what a scan does with a file.
type Choice uint8

// The choices.
const (
	List     Choice = iota // expect it to stay as it is
	Snapshot               // read it during the scan, so that it may grow afterwards
	Withhold               // leave it out
)

// selectFiles leaves out the files that are to be withheld, and returns those to take snapshots of.
func (t *Tree) selectFiles(entries []index.Entry, choose func(File) Choice, found findings) (watched []watchedFile) {
	watch := func(i int, onlyIfBusy bool) {
		watched = append(watched, watchedFile{position: i, entry: entries[i], listed: t.fingerprints[i], onlyIfBusy: onlyIfBusy})
	}
	var recent []int
	now := time.Now()
	for i := range entries {
		e := &entries[i]
		if e.Kind != index.File || found.failed[e.Path] {
			continue
		}
		file, choice := File{e.Path, t.fingerprints[i].version, now.Sub(time.Unix(0, e.MTime))}, List
		if choose != nil {
			choice = choose(file)
		}
		switch {
		case choice == Withhold:
			found.failed[e.Path], t.Withheld = true, append(t.Withheld, e.Path)
		case found.disks[e.Path]: // a disk does not grow
		case choice == Snapshot:
			watch(i, false)
		case file.Age.Abs() < recentAge:
			recent = append(recent, i)
		}
	}
	slices.SortFunc(recent, func(a, b int) int { return cmp.Compare(entries[b].MTime, entries[a].MTime) })
	room := int64(recentBytes)
	for _, i := range recent[:min(len(recent), recentFiles)] {
		fits := entries[i].Size <= room
		if watch(i, !fits); fits {
			room -= entries[i].Size
		}
	}
	return watched
}

// selectKept shares out memory among the files that fit in a block. Those that were written
// recently come first, and then the smallest, so that as many as possible are out of harm's way.
func selectKept(watched []watchedFile, memory int64) {
	var recent, others []*watchedFile
	now := time.Now()
	for i := range watched {
		switch w := &watched[i]; {
		case w.onlyIfBusy || w.entry.Size > index.BlockSize:
		case now.Sub(time.Unix(0, w.entry.MTime)).Abs() < recentAge:
			recent = append(recent, w)
		default:
			others = append(others, w)
		}
	}
	for _, files := range [][]*watchedFile{recent, others} {
		slices.SortFunc(files, func(a, b *watchedFile) int { return cmp.Compare(a.entry.Size, b.entry.Size) })
		for _, w := range files {
			// It may have grown a little by the time that it is read.
			if room := min(w.entry.Size+w.entry.Size/8+keptOverhead, index.BlockSize); room+keptOverhead <= memory {
				w.room, memory = room, memory-room-keptOverhead
			}
		}
	}
}

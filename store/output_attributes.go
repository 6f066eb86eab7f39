package store

import (
	"io/fs"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// The special bits of a listed mode.
const (
	listedSticky = 0o1000
	listedSetgid = 0o2000
	listedSetuid = 0o4000
)

// modeOf returns the mode that an entry is created with: never setuid or setgid.
func modeOf(e *index.Entry) fs.FileMode {
	mode := fs.FileMode(e.Mode).Perm()
	if e.Mode&listedSticky != 0 {
		mode |= fs.ModeSticky
	}
	return mode
}

// setIDsOf returns the setuid and setgid bits that an entry is listed with.
func setIDsOf(e *index.Entry) (bits fs.FileMode) {
	if e.Mode&listedSetuid != 0 {
		bits |= fs.ModeSetuid
	}
	if e.Mode&listedSetgid != 0 {
		bits |= fs.ModeSetgid
	}
	return bits
}

func modeIn(info fs.FileInfo) fs.FileMode { return info.Mode() &^ fs.ModeType }

// listedMode returns the mode that the listing asks of what has an entry's name. Setuid and
// setgid bits are never added. Those that are listed may stay, and so may any folder's setgid bit.
func listedMode(e *index.Entry, info fs.FileInfo) fs.FileMode {
	stay := setIDsOf(e)
	if e.Kind == index.Folder {
		stay |= fs.ModeSetgid
	}
	return modeOf(e) | info.Mode()&stay
}

// modeFor returns the mode that an entry is to be left with.
func (p *plan) modeFor(i int32, info fs.FileInfo) fs.FileMode {
	if !p.nodes[i].has(keepsMode) {
		return listedMode(p.entry(i), info)
	} else if mode, found := p.shut[i]; found {
		return mode
	}
	return modeIn(info)
}

// shortfalls returns how what has an entry's name differs from the listing, apart from its content.
func shortfalls(e *index.Entry, info fs.FileInfo) (flags nodeFlag) {
	if info.ModTime().UnixNano() != e.MTime {
		flags |= lacksMTime
	}
	switch {
	case e.Kind == index.Symlink:
	case !disk.HasMode(info, listedMode(e, info)):
		flags |= lacksMode
	case setIDsOf(e)&^info.Mode() != 0:
		flags |= lacksSetID
	}
	return flags
}

// isShared reports whether giving a file or a link its listed mode and mtime would change one under another name.
func isShared(e *index.Entry, info fs.FileInfo) bool {
	return e.Kind != index.Folder && disk.HardLinked(info) && shortfalls(e, info)&(lacksMode|lacksMTime) != 0
}

// noteLeftAs records the sighting and the shortfalls of an entry whose content is known to be right.
func (p *plan) noteLeftAs(i int32, info fs.FileInfo) {
	p.nodes[i].seen = sightingOf(p.entry(i).Path, info)
	p.noteShortfalls(i, info)
}

// noteShortfalls records how an entry was left, for warnOfShortfalls.
func (p *plan) noteShortfalls(i int32, info fs.FileInfo) {
	n, e := &p.nodes[i], p.entry(i)
	flags := shortfalls(e, info)
	switch {
	case isShared(e, info):
		flags = sharedAsIs
	case flags&lacksMode != 0 && n.has(keepsMode):
		flags ^= lacksMode | hasOwnMode
	}
	n.clear(anyShortfall)
	n.set(flags)
}

var shortfallWarnings = []struct {
	flag   nodeFlag
	format string
}{
	{hasOwnMode, "kept the mode that was here for %v: --overwrite sets the mode that is sent"},
	{sharedAsIs, "kept the mode and time that were here for %v, which other hard links share: --overwrite makes a separate copy"},
	{lacksMode, "the system refused or ignored the mode of %v"},
	{lacksMTime, "the system refused, ignored or rounded the modification time of %v"},
	{lacksSetID, "left off the setuid or setgid bit of %v"},
}

// warnOfShortfalls names the entries that lack their listed mode or mtime, once for each cause.
func (p *plan) warnOfShortfalls() {
	for _, w := range shortfallWarnings {
		var paths tally
		for i := int32(0); i < int32(len(p.nodes)) && p.warned&w.flag == 0; i++ {
			if p.nodes[i].has(w.flag) {
				paths.add(p.entry(i).Path)
			}
		}
		if len(paths.named) > 0 {
			p.warned |= w.flag
			p.warn(w.format, &paths)
		}
	}
}

package store

import (
	"strconv"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

const (
	// replacedFolder, in a transfer's staging folder, has hard links to the old files that the transfer
	// has replaced, whose bytes other files may still need. It is never synced, and nothing in it is trusted.
	replacedFolder = "replaced"
	// spareSpace must be free beyond the missing blocks, for the replaced files to be kept.
	spareSpace = 2 * maxSymbolSpace
)

// replace runs rename, which publishes some entries. It first keeps their old files for the
// search, if that leaves room for the bytes that are missing. Otherwise it lets go of all that it kept.
func (o *oldFiles) replace(entries []int32, rename func() error) error {
	if !o.listed.Load() {
		return rename()
	}
	o.replacing.Lock()
	defer o.replacing.Unlock()
	if !o.hasRoom() {
		o.dropReplaced()
		return rename()
	}
	at := disk.NewCursor(o.plan.out)
	for _, i := range entries {
		for ; i != top && !o.plan.nodes[i].has(inOut|oldKept); i = o.plan.nodes[i].parent { // a new folder may replace a file too
			if o.plan.nodes[i].has(searchable) && o.keep(at, i) == nil { // otherwise its bytes are only fetched again
				o.plan.nodes[i].set(oldKept)
			}
		}
	}
	at.Close()
	return rename()
}

// hasRoom reports whether some blocks are missing, and would fit the disk beside the replaced files.
func (o *oldFiles) hasRoom() bool {
	missing, _ := o.blocks.unstaged(0)
	space, known := o.plan.out.Space()
	return missing > 0 && (!known || space.Bytes >= missing*index.BlockSize+spareSpace)
}

func (o *oldFiles) keep(at *disk.Cursor, i int32) (err error) {
	if o.replaced == nil {
		if o.replaced, err = o.staging.MakeSub(replacedFolder, disk.OwnerAll); err != nil {
			return err
		}
	}
	dir, name, err := at.Parent(o.plan.entry(i).Path)
	if err != nil {
		return err
	}
	return dir.HardLink(name, o.replaced, strconv.Itoa(int(i)), o.plan.out)
}

// release lets go of the replaced files, once no search is reading them.
func (o *oldFiles) release() {
	o.replacing.Lock()
	defer o.replacing.Unlock()
	o.dropReplaced()
}

func (o *oldFiles) dropReplaced() {
	if o.replaced != nil {
		o.closeReplaced()
		_ = o.staging.RemoveAll(replacedFolder) // the next survey tries again
	}
}

// closeReplaced leaves the replaced files for the next try. No search may be reading them.
func (o *oldFiles) closeReplaced() {
	if o.replaced != nil {
		o.replaced.Close()
		o.replaced = nil
	}
}

// reopenReplaced opens the files that an earlier try has kept. It comes before the survey, since
// it removes the links to files that still have a name, which would count as somebody's own.
func (o *oldFiles) reopenReplaced() error {
	var names []string
	dir, err := o.staging.Sub(replacedFolder)
	if err == nil {
		o.replaced = dir
		names, err = dir.Names(0)
	}
	if err != nil || o.adopted {
		o.closeReplaced()
		return o.staging.RemoveAll(replacedFolder)
	}
	for _, name := range names {
		if info, err := dir.Lstat(name); err != nil || !info.Mode().IsRegular() || disk.HardLinked(info) {
			if err := dir.RemoveAll(name); err != nil {
				return err
			}
		}
	}
	return nil
}

// resumeReplaced makes the files that an earlier try has kept their entries' old ones again, if
// there is still room for them. It follows the survey.
func (o *oldFiles) resumeReplaced() {
	if o.replaced == nil || !o.hasRoom() {
		o.dropReplaced()
		return
	}
	names, _ := o.replaced.Names(0) // with an error there are just fewer
	for _, name := range names {
		i, err := strconv.Atoi(name)
		if err != nil || i < 0 || i >= len(o.plan.nodes) || o.plan.nodes[i].has(private) {
			continue
		}
		if info, err := o.replaced.Lstat(name); err == nil {
			o.plan.noteOldSize(int32(i), info.Size())
			o.plan.nodes[i].set(searchable | oldKept)
		}
	}
}

package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// checkpointCopies is how many blocks one checkpoint copies from old files, so
// that a huge changed file does not hold up the next checkpoint.
const checkpointCopies = 256

// A publication moves a batch of entries into Out. It prepares them all, syncs
// once, renames them all, and syncs once more.
type publication struct {
	walker
	entries    []int32     // to be renamed
	after      *disk.Batch // to be synced after the renames
	copyBudget int         // in blocks
	final      bool        // it is the one that Finish makes
}

func (t *tree) publication(copyBudget int) *publication {
	return &publication{walker: t.walker(), after: disk.NewBatch(t.staged), copyBudget: copyBudget}
}

func (p *publication) leave() {
	p.walker.leave()
	p.after.Close()
}

// takeWork returns the files that became whole, and those that were written.
func (t *tree) takeWork() (whole, written []int32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	whole, written, t.whole, t.unsynced = t.whole, t.unsynced, nil, nil
	for _, i := range written {
		t.nodes[i].clear(dirty)
	}
	slices.Sort(whole) // neighbours share their folder
	return whole, written
}

func (t *tree) checkpoint(batch *disk.Batch, vouched func(first, end uint32) bool) error {
	whole, written := t.takeWork()
	if len(whole) == 0 && len(written) == 0 {
		return t.sync(batch)
	}
	p := t.publication(checkpointCopies)
	defer p.leave()
	if err := p.prepareAll(whole, vouched); err != nil {
		return err
	}
	if err := cmp.Or(p.record(), p.addStaged(batch, p.entries), p.addStaged(batch, written), p.addRoots(batch, written)); err != nil {
		return err
	}
	if err := t.sync(batch); err != nil {
		return err
	}
	if err := p.renameAll(); err != nil {
		return err
	}
	return p.after.Sync()
}

func (t *tree) finish(bytes int64) error {
	if t.layout == nil || bytes != t.layout.Bytes() || slices.Contains(t.blocks, missing) {
		return errors.New("cannot finish a transfer while blocks are missing")
	}
	whole, _ := t.takeWork()
	p := t.publication(math.MaxInt)
	p.final = true
	defer p.leave()
	if err := p.prepareAll(whole, func(_, _ uint32) bool { return true }); err != nil {
		return err
	}
	for i := range int32(len(t.nodes)) {
		if t.entry(i).Size > 0 {
			continue
		}
		needsRename, err := p.prepareEmpty(i)
		if err = cmp.Or(err, t.stopped()); err != nil {
			return err
		} else if needsRename {
			p.entries = append(p.entries, i)
		}
	}
	before := disk.NewBatch(t.staged)
	defer before.Close()
	for _, step := range []func() error{
		p.record, func() error { return p.addStaged(before, p.entries) }, func() error { return t.ledger.addUrgentTo(before) }, before.Sync,
		p.renameAll, p.verifyOutput, p.finishFolders, p.after.Sync,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// prepareAll prepares the whole files that are vouched for, and leaves the others for the next time.
func (p *publication) prepareAll(whole []int32, vouched func(first, end uint32) bool) error {
	var later []int32
	for _, i := range whole {
		ready, err := false, p.stopped()
		if err == nil && vouched != nil && vouched(p.layout.BlocksOf(int(i))) {
			ready, err = p.prepare(i)
		}
		if err != nil {
			return err
		} else if !ready {
			later = append(later, i)
			continue
		}
		if !p.nodes[i].has(unchanged) {
			p.entries = append(p.entries, i)
		}
		for f := p.nodes[i].parent; f != top; f = p.nodes[f].parent {
			if p.nodes[f].left--; p.nodes[f].left > 0 {
				break
			}
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.whole = append(p.whole, later...)
	return nil
}

// record notes the entries as this transfer's own, before they are published.
func (p *publication) record() error {
	if len(p.entries) == 0 {
		return nil
	}
	var stamps []stamp
	for _, i := range p.entries {
		if p.entry(i).Kind != index.Folder {
			stamps = append(stamps, p.nodes[i].seen)
		}
	}
	if err := p.ledger.savePublished(stamps); err != nil || !p.store.logsChanges() {
		return err
	}
	return p.ledger.saveChanges(p.newPaths)
}

// newPaths yields the paths of the entries, and of the folders that will be made for them.
func (p *publication) newPaths(yield func(string) bool) {
	for _, i := range p.entries {
		for ; i != top && !p.nodes[i].has(inOut|logged); i = p.nodes[i].parent {
			if p.nodes[i].set(logged); !yield(p.entry(i).Path) {
				return
			}
		}
	}
}

// addStaged puts staged entries in a batch. A link has no sync but its folder's.
func (p *publication) addStaged(batch *disk.Batch, entries []int32) error {
	for _, i := range entries {
		e := p.entry(i)
		if batch.Whole() || e.Kind == index.Folder {
			continue
		}
		dir, name, err := p.inside.Parent(e.Path)
		if err = cmp.Or(err, p.stopped()); err != nil {
			return err
		}
		if e.Kind == index.Symlink {
			name = "."
		}
		if err := batch.Add(dir, name); err != nil {
			return err
		}
	}
	return nil
}

// addRoots puts in a batch the folders through which the next try will find these staged files.
func (p *publication) addRoots(batch *disk.Batch, files []int32) error {
	for _, i := range files {
		for ; i != top && !p.nodes[i].has(rooted) && !batch.Whole(); i = p.nodes[i].parent {
			p.nodes[i].set(rooted)
			dir, _, err := p.inside.Parent(p.entry(i).Path)
			if err != nil {
				return err
			}
			if err := batch.Add(dir, "."); err != nil {
				return err
			}
		}
	}
	if p.anchored {
		return nil
	}
	p.anchored = true
	p.ledger.anchor()
	return errors.Join(batch.Add(p.folders.staging.Dir, "."), batch.Add(p.home.own, "."))
}

func (p *publication) renameAll() error {
	for _, i := range p.entries {
		if err := cmp.Or(p.stopped(), p.place(i)); err != nil {
			return err
		}
	}
	for _, i := range p.entries {
		p.nodes[i].set(settled)
		for f := i; f != top && (p.nodes[f].has(moved) || !p.nodes[f].has(inOut)); f = p.nodes[f].parent {
			p.nodes[f].clear(moved | staged)
			p.nodes[f].set(inOut)
		}
	}
	return nil
}

// place gets an entry into Out, within the largest new folder that is ready as a whole.
func (p *publication) place(i int32) error {
	unit := int32(top)
	for f := i; f != top && !p.nodes[f].has(inOut) && p.nodes[f].left == 0; f = p.nodes[f].parent {
		if p.nodes[f].has(moved) {
			return nil
		}
		unit = f
	}
	if unit == top {
		return nil // a folder that was made on the way to another entry
	}
	err := p.rename(unit)
	refused := errors.Is(err, fs.ErrExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, disk.ErrOtherVolume)
	switch {
	case refused && p.entry(unit).Kind == index.Folder: // what it holds can still go one by one
		if err := p.makeFolder(unit); err != nil {
			return err
		}
		return p.place(i)
	case errors.Is(err, disk.ErrOtherVolume):
		err = p.changeOut(unit, func(dir *disk.Dir, name string) error { return p.carry(unit, dir, name) })
	}
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w: something else has written %q meanwhile", ErrDamaged, p.entry(unit).Path)
	}
	p.nodes[unit].set(moved)
	return err
}

// mayReplace reports whether an entry may take its name from what has it now. A file that
// an earlier try published stops being the transfer's own once somebody else writes it.
func (p *publication) mayReplace(i int32, dir *disk.Dir, name string) bool {
	if p.offer.Overwrite || !p.nodes[i].has(replaceable) {
		return p.offer.Overwrite
	}
	info, err := dir.Lstat(name)
	return err == nil && p.isOwn(stampOf(p.entry(i).Path, info))
}

func (p *publication) rename(i int32) error {
	return p.changeOut(i, func(to *disk.Dir, name string) error {
		from, _, err := p.inside.Parent(p.entry(i).Path)
		if err != nil {
			return err
		}
		return from.Rename(name, to, name, p.home.out, p.entry(i).Kind != index.Folder && p.mayReplace(i, to, name))
	})
}

func (p *publication) makeFolder(i int32) error {
	if i == top || p.nodes[i].has(inOut) {
		return nil
	}
	err := p.changeOut(i, func(dir *disk.Dir, name string) error {
		if err := dir.Mkdir(name, modeOf(p.entry(i))|disk.OwnerAll); !errors.Is(err, fs.ErrExist) {
			return err
		}
		return nil
	})
	if err == nil {
		p.nodes[i].set(inOut)
	}
	return err
}

// changeOut creates an entry's final name. It makes the folders on the way, and
// opens up a read-only one: finishFolders closes it again.
func (p *publication) changeOut(i int32, change func(dir *disk.Dir, name string) error) error {
	n, e := &p.nodes[i], p.entry(i)
	if err := p.makeFolder(n.parent); err != nil {
		return err
	}
	dir, name, err := p.outside.Parent(e.Path)
	if err != nil {
		return err
	}
	try := func() error {
		if e.Kind == index.Folder && n.has(occupied) { // no rename puts a folder in a file's place
			if !p.mayReplace(i, dir, name) {
				return changedOnDisk(e.Path)
			}
			if err := dir.Remove(name); err != nil {
				return err
			}
			n.clear(occupied)
		}
		return change(dir, name)
	}
	err = try()
	if errors.Is(err, fs.ErrPermission) && n.parent != top && dir.Chmod(".", modeOf(p.entry(n.parent))|disk.OwnerAll) == nil {
		err = try()
	}
	if err != nil {
		return err
	}
	return p.after.Add(dir, ".")
}

// finishFolders gives each folder its mode and mtime.
func (p *publication) finishFolders() error {
	for _, i := range p.foldersInnerFirst() {
		if err := cmp.Or(p.stopped(), p.finishFolder(p.entry(i))); err != nil {
			return err
		}
	}
	if !p.final {
		return nil
	}
	return p.after.Add(p.home.out, ".")
}

// foldersInnerFirst returns the folders in the order to set their modes in, since a mode may shut us out.
func (t *tree) foldersInnerFirst() (folders []int32) {
	for i := range int32(len(t.nodes)) {
		if t.entry(i).Kind == index.Folder {
			folders = append(folders, i)
		}
	}
	slices.SortFunc(folders, func(a, b int32) int { return index.ComparePaths(t.entry(b).Path, t.entry(a).Path) })
	return folders
}

func (p *publication) finishFolder(e *index.Entry) error {
	dir, err := p.outside.Enter(e.Path)
	if err != nil {
		return damageAt(e.Path, err)
	}
	info, err := dir.Lstat(".")
	if err != nil {
		return err
	}
	wrongTime, wrongMode := info.ModTime().UnixNano() != e.MTime, !hasMode(info, modeOf(e))
	if p.final || wrongTime || wrongMode {
		err = p.after.Add(dir, ".")
	}
	if err == nil && wrongTime {
		err = disk.Optional(dir.Touch(".", e.MTime))
	}
	if err == nil && wrongMode {
		err = disk.Optional(dir.Chmod(".", modeOf(e)))
	}
	return err
}

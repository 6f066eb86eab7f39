package store

import (
	"cmp"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// checkpointCopies is how many blocks one checkpoint copies from old files, so
// that a huge changed file does not hold up the next checkpoint.
const checkpointCopies = 256

// A publication carries out a part of a plan: it moves a batch of entries into Out.
// It prepares them all, syncs once, renames them all, and syncs once more.
type publication struct {
	plan     *plan
	blocks   *stagedBlocks
	state    *stateFiles
	stop     *stopFlag
	at       cursors
	verifier verifier
	// temporary is the name of an entry while it is made beside its final name, and of a folder's stand-in.
	temporary string

	entries    []int32     // to be renamed
	after      *disk.Batch // to be synced after the renames
	copyBudget int         // in blocks
	final      bool        // it is the one that Finish makes
}

// finish publishes the whole files and the entries without content, and checks all the rest.
func (p *publication) finish(whole []int32) error {
	p.final = true
	if err := p.prepareAll(whole, func(_, _ uint32) bool { return true }); err != nil {
		return err
	}
	for i := range int32(len(p.plan.nodes)) {
		if p.plan.entry(i).Size > 0 {
			continue
		}
		needsRename, err := p.prepareEmpty(i)
		if err = cmp.Or(err, p.stop.err()); err != nil {
			return err
		} else if needsRename {
			p.entries = append(p.entries, i)
		}
	}
	before := disk.NewBatch(p.blocks.dir)
	defer before.Close()
	for _, step := range []func() error{
		p.record,
		func() error { return p.addStaged(before, p.entries) },
		func() error { return p.state.addIfNeededTo(before) },
		before.Sync,
		p.renameAll,
		func() error { return p.verifier.verifyAllBut(p.entries) },
		func() error { return p.verifier.finishFolders(true) },
		func() error { return p.after.Add(p.plan.out, ".") },
		p.after.Sync,
		func() error { return p.plan.undoShutMarks(p.state) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	p.plan.warnOfShortfalls()
	return nil
}

// prepareAll prepares the whole files that are vouched for, and leaves the others for the next time.
func (p *publication) prepareAll(whole []int32, vouched func(first, end uint32) bool) error {
	var later []int32
	for _, i := range whole {
		ready, err := false, p.stop.err()
		if err == nil && vouched != nil && vouched(p.plan.layout.BlocksOf(int(i))) {
			ready, err = p.prepare(i)
		}
		if err != nil {
			return err
		} else if !ready {
			later = append(later, i)
			continue
		}
		if !p.plan.nodes[i].has(unchanged) {
			p.entries = append(p.entries, i)
		}
		for f := p.plan.nodes[i].parent; f != top; f = p.plan.nodes[f].parent {
			if p.plan.nodes[f].left--; p.plan.nodes[f].left > 0 {
				break
			}
		}
	}
	p.blocks.postpone(later)
	return nil
}

// record notes the entries as this transfer's own, before they are published.
func (p *publication) record() error {
	if len(p.entries) == 0 {
		return nil
	}
	var fingerprints, marks []fingerprint
	for _, i := range p.entries {
		more, err := p.takeFolderMarks(i)
		if err != nil {
			return err
		}
		marks = append(marks, more...)
		if p.plan.entry(i).Kind != index.Folder {
			fingerprints = append(fingerprints, p.plan.nodes[i].seen.fingerprint)
		}
	}
	if len(marks) > 0 {
		p.state.requireSync()
	}
	if err := p.state.savePublished(append(fingerprints, marks...)); err != nil {
		return err
	}
	return p.state.saveChanges(p.newPaths)
}

// recordNow durably saves fingerprints or marks that record could not know.
func (p *publication) recordNow(fingerprints ...fingerprint) error {
	if len(fingerprints) == 0 {
		return nil
	}
	return p.state.appendDurably(publishedFile, encodePublished(fingerprints))
}

// newPaths yields the paths of the entries, and of the folders that will be made for them.
func (p *publication) newPaths(yield func(string) bool) {
	for _, i := range p.entries {
		for ; i != top && !p.plan.nodes[i].has(inOut|logged); i = p.plan.nodes[i].parent {
			if p.plan.nodes[i].set(logged); !yield(p.plan.entry(i).Path) {
				return
			}
		}
	}
}

// addStaged puts staged entries in a batch. A link cannot be synced, so its folder is added instead.
func (p *publication) addStaged(batch *disk.Batch, entries []int32) error {
	for _, i := range entries {
		e := p.plan.entry(i)
		if batch.Whole() || e.Kind == index.Folder {
			continue
		}
		dir, name, err := p.at.staged.Parent(e.Path)
		if err = cmp.Or(err, p.stop.err()); err != nil {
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

// addParents puts in a batch the folders through which the next try will find these staged files.
func (p *publication) addParents(batch *disk.Batch, files []int32) error {
	for _, i := range files {
		for ; i != top && !p.plan.nodes[i].has(nameSynced) && !batch.Whole(); i = p.plan.nodes[i].parent {
			p.plan.nodes[i].set(nameSynced)
			dir, _, err := p.at.staged.Parent(p.plan.entry(i).Path)
			if err != nil {
				return err
			}
			if err := batch.Add(dir, "."); err != nil {
				return err
			}
		}
	}
	return nil
}

package store

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// madeMark is saved among the published fingerprints before a folder that the transfer has made
// gets its final path. No file has a negative size.
func madeMark(path string, id disk.Identity) fingerprint {
	return newFingerprint(path, disk.Version{Size: -1, MTime: id.Born, Inode: id.Inode})
}

// hasMade reports whether an earlier try made the folder that has an entry's name in parent.
func (p *plan) hasMade(i int32, parent *disk.Dir, name string) (bool, error) {
	if len(p.published) == 0 {
		return false, nil
	}
	id, err := parent.Identify(name)
	return err == nil && p.isOwn(madeMark(p.entry(i).Path, id)), err
}

// shutMark is saved among them before the transfer opens up a folder that has this mode.
func shutMark(path string, mode fs.FileMode) fingerprint {
	return newFingerprint(path, disk.Version{Size: -2, MTime: int64(mode.Perm())})
}

// undoneMark cancels one copy of a shutMark, once the folder has been given its mode again.
func undoneMark(shut fingerprint) fingerprint { return ^shut }

// mayAlter reports whether the folder that has an entry's name may get another mode, or be moved aside.
func (p *plan) mayAlter(i int32) bool { return p.overwrite || !p.nodes[i].has(foreign) }

// noteFolder records what must be known of an existing folder to leave it with the right mode.
func (p *plan) noteFolder(i int32, info fs.FileInfo) {
	const ownerShift = 6
	n, path, mode := &p.nodes[i], p.entry(i).Path, modeIn(info)
	if n.set(inOut); !p.mayAlter(i) {
		n.set(keepsMode)
	}
	// A try that was killed may have left it open, and then has marked what it was.
	for owner := fs.FileMode(0); len(p.published) > 0 && owner<<ownerShift < disk.OwnerAll; owner++ {
		before := mode&^disk.OwnerAll | owner<<ownerShift
		if mark := shutMark(path, before); p.timesSaved(mark) > p.timesSaved(undoneMark(mark)) {
			p.shut[i], p.shutMarks[mark] = before, true
		}
	}
	if mode&disk.OwnerAll != disk.OwnerAll {
		p.shut[i] = mode
	}
}

// timesSaved returns how often earlier tries have saved a mark.
func (p *plan) timesSaved(mark fingerprint) (times int) {
	for at, _ := slices.BinarySearch(p.published, mark); at < len(p.published) && p.published[at] == mark; at++ {
		times++
	}
	return times
}

// takeShutMark returns the mark that must be saved before a folder is opened up, if it needs one.
func (p *plan) takeShutMark(i int32) []fingerprint {
	mode, found := p.shut[i]
	if !found {
		return nil
	}
	mark := shutMark(p.entry(i).Path, mode)
	if p.shutMarks[mark] {
		return nil
	}
	p.shutMarks[mark] = true
	return []fingerprint{mark}
}

// undoShutMarks records that no folder is opened up any more, so that a later try leaves
// alone one that the user has opened. The folders' modes must be durable by now.
func (p *plan) undoShutMarks(state *stateFiles) error {
	if len(p.shutMarks) == 0 {
		return nil
	}
	var undone []fingerprint
	for mark := range p.shutMarks {
		undone = append(undone, undoneMark(mark))
	}
	clear(p.shutMarks)
	return state.savePublished(undone)
}

// openUp lets the owner change a read-only folder, and reports whether it did.
// finishFolders or shutAgain closes it.
func (p *plan) openUp(i int32, dir *disk.Dir) bool {
	if _, found := p.shut[i]; i == top || !found && p.nodes[i].has(keepsMode) {
		return false
	}
	info, err := dir.Lstat(".")
	if err != nil || info.Mode()&disk.OwnerAll == disk.OwnerAll {
		return false
	}
	lostSetgid, err := setFolderMode(dir, modeIn(info)|disk.OwnerAll, p.mayAlter(i))
	if lostSetgid {
		p.shut[i] = modeIn(info) &^ fs.ModeSetgid
		p.warn("took the setgid bit off %q to write in it, since this user may not set that bit: new entries may get another group", p.entry(i).Path)
	}
	return err == nil
}

// setFolderMode sets a folder's mode. A user outside the folder's group, or under a service's restrictions,
// may set no mode that has the setgid bit. If mayLoseSetgid, the mode is then set without that bit.
func setFolderMode(dir *disk.Dir, mode fs.FileMode, mayLoseSetgid bool) (lostSetgid bool, err error) {
	err = dir.Chmod(".", mode)
	if !errors.Is(err, fs.ErrPermission) || mode&fs.ModeSetgid == 0 || !mayLoseSetgid {
		return false, err
	}
	err = dir.Chmod(".", mode&^fs.ModeSetgid)
	return err == nil, err
}

// shutAgain gives the folders that an unfinished try has opened up their modes back, durably.
func (p *plan) shutAgain() (err error) {
	at, toSync := disk.NewCursor(p.out), disk.NewBatch(p.out)
	defer at.Close()
	for _, i := range p.innerFirst(slices.Collect(maps.Keys(p.shut))) {
		if p.nodes[i].has(settled) {
			continue
		}
		dir, name, failure := at.Parent(p.entry(i).Path)
		var info fs.FileInfo
		if failure == nil {
			info, failure = dir.Lstat(name)
		}
		if failure == nil && info.IsDir() && modeIn(info) == p.shut[i]|disk.OwnerAll {
			if dir, failure = at.Enter(p.entry(i).Path); failure == nil {
				failure = cmp.Or(toSync.Add(dir, "."), dir.Chmod(".", p.shut[i]))
			}
		}
		if !isGone(failure) {
			err = cmp.Or(err, failure)
		}
	}
	return cmp.Or(err, toSync.Sync())
}

// innerFirst sorts folders into the order to set their modes in, since a mode may deny us entry.
func (p *plan) innerFirst(folders []int32) []int32 {
	slices.SortFunc(folders, func(a, b int32) int { return index.ComparePaths(p.entry(b).Path, p.entry(a).Path) })
	return folders
}

// folders returns those that are not left out.
func (p *plan) folders() (folders []int32) {
	for i := range int32(len(p.nodes)) {
		if p.entry(i).Kind == index.Folder && !p.nodes[i].has(leftOut) {
			folders = append(folders, i)
		}
	}
	return folders
}

// finishFolders gives each folder its mode and mtime. It syncs those that it changes, or all.
func (v verifier) finishFolders(syncAll bool) error {
	for _, i := range v.plan.innerFirst(v.plan.folders()) {
		if err := cmp.Or(v.stop.err(), v.finishFolder(i, syncAll)); err != nil {
			return err
		}
	}
	return nil
}

func (v verifier) finishFolder(i int32, alwaysSync bool) error {
	e := v.plan.entry(i)
	dir, err := v.at.out.Enter(e.Path)
	if err != nil {
		return damageAt(e.Path, err)
	}
	info, err := dir.Lstat(".")
	if err != nil {
		return err
	}
	mode := v.plan.modeFor(i, info)
	wrongTime, wrongMode := info.ModTime().UnixNano() != e.MTime, !disk.HasMode(info, mode)
	if alwaysSync || wrongTime || wrongMode {
		err = v.toSync.Add(dir, ".")
	}
	if err == nil && wrongTime {
		err = disk.Optional(dir.Touch(".", e.MTime))
	}
	if err == nil && wrongMode {
		// A folder that the transfer made has only inherited its setgid bit, and its entries have their group by now.
		_, err = setFolderMode(dir, mode, !v.plan.nodes[i].has(foreign))
		err = disk.Optional(err)
	}
	if err == nil && (wrongTime || wrongMode) {
		info, err = v.at.describe(i) // from outside, since the new mode may deny us entry
	}
	if err == nil {
		v.plan.nodes[i].set(settled)
		v.plan.noteShortfalls(i, info)
	}
	return err
}

// restoreFolderModes cleans up after a failed check. To enter a folder whose mode
// keeps its owner out, the check has had to change that mode.
func (v verifier) restoreFolderModes() {
	for _, i := range v.plan.innerFirst(v.plan.folders()) {
		if _, found := v.plan.shut[i]; found || modeOf(v.plan.entry(i))&disk.OwnerAll != disk.OwnerAll {
			_ = v.finishFolder(i, false) // the check's error is the one to tell
		}
	}
}

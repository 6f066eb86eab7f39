package store

import (
	"errors"
	"slices"
	"strings"
)

// gatherChanges moves the paths under this transfer's top-level names from the change
// logs of inactive transfers into its own. An interrupted transfer with another first
// name has replaced those files, and this one has found them unchanged.
func (t *Transfer) gatherChanges() error {
	// The lock keeps Begin from choosing a folder while its log is being rewritten.
	lock, err := t.dirs.state.Lock(lockName, briefLockWait)
	if err != nil {
		return err
	}
	defer lock.Release()
	all, err := t.dirs.scan()
	all = slices.DeleteFunc(all, func(s savedTransfer) bool { return s.active || s.err != nil || s.receiver == t.receiver })
	if len(all) == 0 {
		return err
	}
	names := t.topLevelNames()
	for _, s := range all {
		if failed := t.gatherFrom(folderName(statePrefix, s.receiver), names); !errors.Is(failed, errBusy) && !isGone(failed) {
			err = errors.Join(err, failed)
		}
	}
	return err
}

// topLevelNames returns the names that the transfer has directly in Out. A device has none.
func (t *Transfer) topLevelNames() map[string]bool {
	names := map[string]bool{}
	switch target := t.target.(type) {
	case *stream:
		names[target.name] = true
	case *tree:
		for i := range int32(len(target.plan.nodes)) {
			if target.plan.nodes[i].parent == top {
				names[target.plan.entry(i).Path] = true
			}
		}
	}
	return names
}

// gatherFrom makes the paths durable in this transfer's log before it takes them
// out of the other, so that a kill in between repeats them and does not lose them.
func (t *Transfer) gatherFrom(folder string, names map[string]bool) error {
	other, err := lockDir(t.dirs.state, folder)
	if err != nil {
		return err
	}
	defer other.releaseAndTidy()
	var taken, left []string
	for _, path := range parsePaths((&stateFiles{dir: other.Dir, warn: t.store.warn}).read(changesFile)) {
		if name, _, _ := strings.Cut(path, "/"); names[name] {
			taken = append(taken, path)
		} else {
			left = append(left, path)
		}
	}
	if len(taken) == 0 {
		return nil
	}
	if err := t.state.appendDurably(changesFile, encodePaths(slices.Values(taken))); err != nil {
		return err
	}
	// Even an empty log stays, since without it that transfer's note of a delivery would count.
	return replaceFile(other.Dir, changesFile, encodePaths(slices.Values(left)), true)
}

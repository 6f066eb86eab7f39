package sender

import (
	"context"
	"errors"
	"slices"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/relist"
	"downpour/internal/system/source"
)

// A loop or a server looks for changed files every watchEvery, or less often if
// that would take more than one part in watchShare of its time.
const (
	watchEvery = time.Second
	watchShare = 20
)

// rescanPause is the least time between two scans.
const rescanPause = watchEvery / 4

// keptShare says that one part in so many of the memory may hold small files that are in use.
const keptShare = 8

// Package relist and package source each have their own words for these.
var (
	choices = [...]source.Choice{relist.List: source.List, relist.Snapshot: source.Snapshot, relist.Withhold: source.Withhold}
	kinds   = [...]relist.ChangeKind{
		source.Written: relist.FileChange, source.FolderChanged: relist.FolderChange,
		source.Relabelled: relist.OtherChange, source.Gone: relist.OtherChange, source.Unreadable: relist.OtherChange,
	}
)

// A lister makes each listing of the paths, and carries out the decisions of package
// relist for that. One goroutine uses it at a time.
type lister struct {
	env       *environment
	paths     []string
	omissions omissions
	// The settler says when a loop or a server lists again. It also chooses the files if
	// they are to settle, and otherwise retries does.
	settler *relist.Settler
	retries relist.Retries
	// listed says that a listing has been made. allowed, unless it is nil, has the only files that the next may have.
	listed  bool
	allowed *source.Tree
}

func newLister(env *environment, paths []string) *lister {
	return &lister{env: env, paths: paths, omissions: omissions{events: env.events}, settler: relist.NewSettler(env.settings.Settle)}
}

// next scans until there is a listing to send.
func (l *lister) next(ctx context.Context) (*source.Tree, error) {
	s, since := l.env.settings, l.env.clock.now()
	for again, lastError := l.listed, ""; ; again = true {
		began := time.Now()
		tree, err := l.scan(ctx, again)
		pause, ready := max(rescanPause, time.Since(began)), false
		switch {
		case err != nil && (!again || !s.endless() || ctx.Err() != nil):
			return nil, err
		case err != nil: // the files may be in the middle of being replaced
			if err.Error() != lastError {
				lastError = err.Error()
				l.env.events.notice("waiting for the files: %s", lastError)
			}
		case s.Settle > 0:
			ready = l.settled(tree, since)
		default:
			ready, pause = l.retried(tree), relist.RetryPause
		}
		switch {
		case !ready:
		case len(tree.Names) > 0:
			l.listed, l.allowed = true, nil
			return tree, nil
		case !s.endless():
			return nil, omissionError(tree)
		default:
			l.retries = relist.Retries{} // every file is left out, so none is held up by more tries
		}
		if err := sleep(ctx, pause); err != nil {
			return nil, err
		}
		if tree != nil {
			for _, path := range l.retries.Observed() {
				l.retries.Note(path, incident(tree, path))
			}
		}
	}
}

func (l *lister) scan(ctx context.Context, again bool) (*source.Tree, error) {
	s, events := l.env.settings, l.env.events
	o := source.Options{
		Name: s.Name, Exclude: s.Exclude, Again: again, Keep: s.Memory / keptShare, Choose: l.choose, Warn: l.omissions.warn,
		Progress: func(entries int) { events.emit(Progress{Phase: Scanning, Files: entries, Total: -1}) },
	}
	for _, p := range s.Priorities {
		o.Priorities = append(o.Priorities, source.Priority(p))
	}
	l.retries.BeginScan()
	tree, err := source.Scan(ctx, l.paths, o)
	if errors.Is(err, source.ErrUsage) {
		return nil, fault.New(ErrOptions, "%w", err)
	}
	return tree, err
}

func (l *lister) choose(f source.File) source.Choice {
	switch {
	case l.env.settings.Settle > 0:
		return choices[l.settler.Treat(l.env.clock.now(), f.Path, f.Version, f.Age)]
	case l.allowed != nil && !l.allowed.Lists(f.Path):
		return source.Withhold
	default:
		return choices[l.retries.Treat(f.Path, f.Age)]
	}
}

// retried reports whether a scan is the one to send, with no file left that deserves another try.
func (l *lister) retried(tree *source.Tree) bool {
	for _, path := range tree.Rewritten {
		l.retries.Note(path, relist.Rewritten)
	}
	if l.retries.Unsettled() {
		return false
	}
	changing := slices.Concat(tree.Withheld, tree.Rewritten)
	for _, path := range changing {
		l.settler.Failed(l.env.clock.now(), path)
	}
	l.settler.Began(changing)
	l.omissions.listed(tree, changing)
	return true
}

// settled reports whether a scan is the one to send. Folders alone are not, while their files settle.
// The first listing also waits a little for new files, since a receiver may take only that one.
func (l *lister) settled(tree *source.Tree, since time.Duration) bool {
	now := l.env.clock.now()
	for _, path := range tree.Rewritten {
		l.settler.Failed(now, path)
	}
	held := slices.Concat(tree.Withheld, tree.Rewritten)
	onlyFolders := !slices.ContainsFunc(tree.Layout.Entries, func(e index.Entry) bool { return e.Kind != index.Folder })
	ready := len(held) == 0 || !onlyFolders && (l.listed || !l.settler.DelaysStart(now, since))
	if ready {
		l.settler.Began(held)
		l.omissions.listed(tree, tree.Rewritten)
	} else if len(tree.Withheld) > 0 {
		l.omissions.waitingToSettle(l.env.settings.Settle)
	}
	l.omissions.settling(tree, l.settler.TakeWaiting(now))
	return ready
}

// watch returns errOutdated when it is time for a new listing, or nil when ctx ends.
func (l *lister) watch(ctx context.Context, tree *source.Tree, delivered, pulled func() bool) error {
	for pause := watchEvery; sleep(ctx, pause) == nil; {
		began := time.Now()
		changes, err := l.look(ctx, tree)
		if err != nil { // the next scan says what is wrong
			return errOutdated
		}
		now := l.env.clock.now()
		if l.settler.Due(now, delivered()) {
			waits := pulled() && l.settler.GrowthWaits(now, delivered()) && onlyGrew(tree, changes)
			if !waits {
				return errOutdated
			}
		}
		if l.env.settings.Settle > 0 {
			l.omissions.settling(tree, l.settler.TakeWaiting(now))
		}
		pause = max(watchEvery, watchShare*time.Since(began))
	}
	return nil
}

// look finds how the files differ from a listing, and tells the settler.
func (l *lister) look(ctx context.Context, tree *source.Tree) ([]source.Change, error) {
	changes, err := tree.Changes(ctx)
	if err != nil || !l.env.settings.endless() {
		return changes, err
	}
	seen := make([]relist.Change, len(changes))
	for i, c := range changes {
		seen[i] = relist.Change{Path: c.Path, Kind: kinds[c.Kind], Version: c.Version}
	}
	l.settler.Look(l.env.clock.now(), seen)
	return changes, nil
}

// ended prepares for the next listing, after the transfer of tree has ended early. The
// file that ended it is in failed, which is nil if the transfer was outdated.
func (l *lister) ended(ctx context.Context, tree *source.Tree, failed *source.FileError, delivered bool) error {
	l.settler.Ended(delivered, failed != nil)
	if failed == nil {
		l.retries = relist.Retries{}
		return nil
	}
	changes, _ := l.look(ctx, tree) // if that fails, so does the next scan
	if l.env.settings.Settle > 0 {
		l.settler.Failed(l.env.clock.now(), failed.Path)
		return sleep(ctx, rescanPause)
	}
	l.retries.Ended(failed.Path)
	l.retries.Note(failed.Path, incident(tree, failed.Path))
	for _, c := range changes {
		if c.Kind == source.Written && c.Path != failed.Path {
			l.retries.Note(c.Path, incident(tree, c.Path))
		}
	}
	if !l.retries.TakesNewFiles() {
		l.allowed = tree
	}
	l.omissions.mayHaveVanished(changes)
	if l.retries.Unsettled() {
		return sleep(ctx, relist.RetryPause)
	}
	return ctx.Err()
}

// onlyGrew reports whether the changes merely add to a listing, which can therefore still be sent.
func onlyGrew(tree *source.Tree, changes []source.Change) bool {
	return !slices.ContainsFunc(changes, func(c source.Change) bool {
		return c.Kind != source.FolderChanged && (c.Kind != source.Written || incident(tree, c.Path) != relist.Grew)
	})
}

func incident(tree *source.Tree, path string) relist.Incident {
	switch replaced, rewritten := tree.Inspect(path); {
	case replaced:
		return relist.Replaced
	case rewritten:
		return relist.Rewritten
	default:
		return relist.Grew
	}
}

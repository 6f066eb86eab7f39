package store

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"slices"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A tree is the target for a listing of files. It joins the store's two jobs: blocks
// are kept in staged files, and a plan says how those are to change Out.
type tree struct {
	offer  Offer
	dirs   *storeDirs
	state  *stateFiles
	stop   *stopFlag
	plan   *plan
	blocks *stagedBlocks
	old    *oldFiles

	temporary  string    // the name of a file while it is copied into another file system
	staging    *disk.Dir // the transfer's folder, which holds the staged files
	pathSynced bool      // the folders that lead to the staged files are durable
}

func newTree(t *Transfer) *tree {
	p := &plan{
		out: t.dirs.out, overwrite: t.offer.Overwrite, warn: t.store.warn,
		shut: map[int32]fs.FileMode{}, shutMarks: map[fingerprint]bool{}, mirrored: map[int32]bool{},
	}
	damage := &damageWarning{warn: t.store.warn}
	damage.muted.Store(t.adopted) // another listing's bytes are expected to differ
	blocks := &stagedBlocks{plan: p, dir: t.staged, spares: spares{t.folders.staging.Dir}, damage: damage}
	return &tree{
		offer: t.offer, dirs: t.dirs, state: t.state, stop: &t.stop, plan: p, blocks: blocks,
		old:       &oldFiles{plan: p, blocks: blocks, dirs: t.dirs, staging: t.folders.staging.Dir, stop: &t.stop, adopted: t.adopted},
		temporary: folderName(ownFolder+"-", t.receiver), staging: t.folders.staging.Dir,
	}
}

func (t *tree) survey(l *index.Layout) (spans.Set, error) {
	if t.state.resumed {
		if err := t.old.reopenReplaced(); err != nil {
			return nil, err
		}
	}
	t.plan.layout, t.plan.nodes, t.plan.published = l, make([]node, len(l.Entries)), t.state.published(0)
	t.blocks.states, t.blocks.digests = make([]blockState, l.Blocks()), make([]shortDigest, l.Blocks())
	p := &planner{plan: t.plan, at: newCursors(t.plan, t.blocks.dir), dirs: t.dirs, stop: t.stop, damage: t.blocks.damage}
	defer p.at.close()
	p.screen = &screen{
		plan: t.plan, at: p.at, temporary: t.temporary, staging: newProbe(t.staging, "", probeFolder),
		mounts: map[int32]*probe{},
	}
	if len(t.plan.published) > 0 && t.state.logsChanges() {
		p.undelivered = t.state.published(t.state.lastDelivery().published)
	}
	if err := p.survey(t.blocks.spares); err != nil {
		return nil, err
	}
	t.old.resumeReplaced()
	if err := p.checkSpace(t.offer, t.state, t.staging); err != nil {
		return nil, err
	}
	return p.local, p.mirrorGroups()
}

func (t *tree) check(block uint32, r index.Record, buf []byte) (bool, error) {
	if t.plan.leavesOut(block) {
		return true, t.blocks.write(block, r, zeros[:r.Length]) // which stores nothing
	}
	return t.blocks.check(block, r, buf)
}

func (t *tree) write(block uint32, r index.Record, data []byte) error {
	return t.blocks.write(block, r, data)
}

func (t *tree) newVerifier() verifier {
	return verifier{t.plan, t.blocks, t.stop, newCursors(t.plan, t.blocks.dir), disk.NewBatch(t.blocks.dir)}
}

// newPublication returns a publication that shares its cursors and its batch with
// its verifier. The caller closes the verifier.
func (t *tree) newPublication(copyBudget int) *publication {
	v := t.newVerifier()
	return &publication{
		plan: t.plan, blocks: t.blocks, state: t.state, stop: t.stop, at: v.at, verifier: v,
		temporary: t.temporary, after: v.toSync, copyBudget: copyBudget,
	}
}

func (t *tree) checkpoint(batch *disk.Batch, vouched func(first, end uint32) bool) error {
	whole, written := t.blocks.takeWork()
	if len(whole) == 0 && len(written) == 0 {
		return t.state.syncWith(batch)
	}
	p := t.newPublication(checkpointCopies)
	defer p.verifier.close()
	if err := p.prepareAll(whole, vouched); err != nil {
		return err
	}
	err := cmp.Or(p.record(), p.addStaged(batch, p.entries), p.addStaged(batch, written), p.addParents(batch, written))
	if err != nil {
		return err
	}
	if err := t.addPathOnce(batch); err != nil {
		return err
	}
	if err := t.state.syncWith(batch); err != nil {
		return err
	}
	if err := t.old.replace(p.entries, p.renameAll); err != nil {
		return err
	}
	return p.after.Sync()
}

// addPathOnce puts in a batch the header and the folders through which the next try will find the staged files.
func (t *tree) addPathOnce(batch *disk.Batch) error {
	if t.pathSynced {
		return nil
	}
	t.pathSynced = true
	t.state.requirePath()
	return errors.Join(batch.Add(t.staging, "."), batch.Add(t.dirs.own, "."))
}

func (t *tree) finish(bytes int64) error {
	if l := t.plan.layout; l == nil || bytes != l.Bytes() || slices.Contains(t.blocks.states, missing) {
		return errors.New("cannot finish a transfer while blocks are missing")
	}
	t.old.release()
	whole, _ := t.blocks.takeWork()
	p := t.newPublication(math.MaxInt)
	defer p.verifier.close()
	return p.finish(whole)
}

func (t *tree) recheck() error {
	v := t.newVerifier()
	defer v.close()
	return v.recheck()
}

func (t *tree) close() error {
	t.old.closeReplaced()
	if err := t.plan.shutAgain(); err != nil {
		return err
	}
	return t.plan.undoShutMarks(t.state)
}

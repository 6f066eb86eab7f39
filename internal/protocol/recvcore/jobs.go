package recvcore

import (
	"errors"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
)

// ErrDamaged is wrapped by a job's error if bytes that counted as written are no longer
// there. The core then has the transfer's state opened again, and checks what is left.
var ErrDamaged = errors.New("received data changed on disk")

// ErrLeftOut is wrapped by the error of a Publish job that has published all that the output can
// hold, if that is not every entry. The transfer fails, and its runs are not tried again.
var ErrLeftOut = errors.New("the output cannot hold some entries")

// A Job is work that may wait or take long. The driver carries out each in a goroutine
// of its own, fills in its results, and gives it to Core.Done. The core never asks for
// two jobs at once that the store does not allow to overlap.
type Job interface{ Of() *Task }

// A Task is what all jobs have in common.
type Task struct {
	// Transfer numbers the transfer that the job is for.
	Transfer uint64
	done     func(now time.Duration, err error)
}

// Of returns the job's task.
func (t *Task) Of() *Task { return t }

// ReadHistory reads a record for each key, or a zero one where there is none.
type ReadHistory struct {
	Task
	Signer []byte
	Keys   []string

	Records []admission.Version
}

// WriteHistory makes updates durable.
type WriteHistory struct {
	Task
	Signer  []byte
	Updates []admission.Update
}

// Open opens or creates a transfer's stored state.
type Open struct {
	Task
	Offer wire.Offer
	Peer  Peer

	// ReceiverID is the id by which a sender knows this receiver across restarts. MTU is that towards Peer.
	ReceiverID uint64
	MTU        int
	// Fresh says that nothing of the transfer can be here already.
	Fresh bool
	// What an earlier try left: the bytes that it had reached, pages and symbols.
	Done    int64
	Pages   map[uint32][]byte
	Symbols []blocks.Kept
}

// DecodeListing decodes and validates a listing.
type DecodeListing struct {
	Task
	Pages   [][]byte
	Entries int

	Listing *admission.Listing
}

// Survey finds the blocks that may be on disk already, and refuses a listing that cannot be published.
type Survey struct {
	Task
	Layout *index.Layout

	Local spans.Set
	// LeftOut names the entries that the output cannot hold, if there are any. Local has the blocks that hold nothing else.
	LeftOut error
	// Old says that there are files under the transfer's names which may hold some of its bytes.
	Old bool
}

// OldGroups is how many groups the old files are sorted into, the most promising first.
const OldGroups = 3

// ListOld lists up to MaxFiles of the old files, and sizes their search for some Memory.
type ListOld struct {
	Task
	MaxFiles int
	Memory   int64

	// Used is how much of the memory it needs.
	Used int64
	// Work is what it takes to index each group: its bytes, and some more for each file.
	Work [OldGroups]int64
	// Changed is the bytes of the listed files whose old ones have another size or mtime.
	Changed int64
	// Near are the blocks that can be looked for with no index, since their files have old ones.
	Near spans.Set
	// Reach is the first block that might not fit the disk, if it and all before it were written now.
	Reach uint32
}

// IndexOld reads the next few megabytes of a group, so that its chunks can be found.
type IndexOld struct {
	Task
	Group int

	// Left is the group's work that remains.
	Left int64
}

// Block works on one block.
type Block struct {
	Task
	blocks.Work
}

// Checkpoint makes the progress durable, stores symbols and pages, and publishes the
// whole files for whose blocks Vouched says yes.
type Checkpoint struct {
	Task
	// Discard are the blocks whose stored symbols are dropped first.
	Discard []index.Digest
	Symbols []blocks.Save
	Pages   map[uint32][]byte
	Done    int64
	Vouched func(first, end uint32) bool
	// Updating says that the old files have been listed, and asks for Reach.
	Updating bool

	// Reach is as in ListOld, once the files are published.
	Reach uint32
}

// Publish puts all that is left under its final names, and makes sure that every entry is still there.
type Publish struct {
	Task
	End index.End
	// SavedRun is for Core.Recall. If it is set, it is stored first, along with Pages.
	SavedRun []byte
	Pages    map[uint32][]byte

	// Changed says that the output has changed since the state last had a Commit.
	// Committed says that the state has had one for this very content.
	Changed, Committed bool
}

// Commit records a success: first the history's updates, and then a receipt for Status, unless that is a repeat.
type Commit struct {
	Task
	Status  Status
	Updates []admission.Update

	// Receipt is passed on in the Finished event.
	Receipt any
}

// Recheck makes sure that every entry of a published transfer is still there.
type Recheck struct{ Task }

// Interrupt makes the transfer's other jobs return soon. Checkpoints then still store
// what they are given, but publish nothing.
type Interrupt struct{ Task }

// Close closes a transfer's state, if it is open.
type Close struct {
	Task
	Keep Keep
	// Prune also removes the oldest states of other unfinished transfers, if there are many.
	Prune bool
}

// Keep says what becomes of a transfer's state.
type Keep uint8

// What can be kept.
const (
	KeepNothing  Keep = iota
	KeepProgress      // the state stays if there is anything in it
	KeepIdentity      // it stays even if it is empty, since a sender knows this receiver by its id
)

package store

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// A delivery is the note of the last Deliver.
type delivery struct {
	digest index.Digest
	// published is the length that publishedFile had, or noFile. Every change to Out
	// appends to that file first, so the same length means that nothing has changed.
	published int64
}

// noFile is the length of a file that is missing.
const noFile = -1

// noDelivery stands for the note of a transfer that has not been delivered.
var noDelivery = delivery{published: noFile}

func (d delivery) encode() []byte {
	return binary.BigEndian.AppendUint64(slices.Clone(d.digest[:]), uint64(d.published))
}

func parseDelivery(payload []byte) delivery {
	var d delivery
	in := field.NewReader(payload)
	copy(d.digest[:], in.Bytes(len(d.digest)))
	if d.published = int64(in.Uint(8)); in.Err() != nil {
		return noDelivery
	}
	return d
}

func (s *stateFiles) lastDelivery() delivery {
	if payloads := s.read(deliveredFile); len(payloads) > 0 {
		return parseDelivery(payloads[0])
	}
	return noDelivery
}

func (s *stateFiles) length(name string) (int64, error) {
	info, err := s.dir.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return noFile, nil
	} else if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// changedSince reports whether Out has changed since a delivery, or that delivery
// was cut short before its change log became a receipt. In doubt it says yes.
func (s *stateFiles) changedSince(d delivery) bool {
	published, publishedErr := s.length(publishedFile)
	changes, changesErr := s.length(changesFile)
	return published != d.published || changes != noFile || errors.Join(publishedErr, changesErr) != nil
}

func (s *stateFiles) noteDelivery(digest index.Digest, durable bool) error {
	published, err := s.length(publishedFile)
	if err != nil {
		return err
	}
	if err := replaceFile(s.dir, deliveredFile, appendFrame(nil, delivery{digest, published}.encode()), durable); err != nil || !durable {
		return err
	}
	return s.dir.Sync(".")
}

// Delivered reports whether this state has handed digest over with Deliver, and has changed nothing in Out since.
func (t *Transfer) Delivered(digest index.Digest) (delivered bool) {
	_ = t.use(func() error { // a closed transfer knows of no delivery
		last := t.state.lastDelivery()
		delivered = last != noDelivery && last.digest == digest && !t.state.changedSince(last)
		return nil
	})
	return delivered
}

// Deliver hands a finished transfer over. Call it after Finish and after the
// history is written, unless the digest is Delivered already. A kill before it
// leaves the saved run, with which the next start delivers. So a kill at any
// instant leaves exactly one receipt for the delivery.
//
// It notes the digest, and in one durable rename turns the log of changed paths
// and facts into a receipt in queue. The log first takes in what inactive
// transfers have changed under the same top-level names. If a step after the
// rename fails, the receipt comes beside the error. With a nil queue it only
// notes the digest and forgets the changes, and syncs nothing. Either way it
// deletes the saved run.
func (t *Transfer) Deliver(digest index.Digest, queue *Receipts, facts []byte) (receipt *Receipt, err error) {
	err = t.afterFinish(func() (err error) {
		if queue != nil {
			receipt, err = t.writeReceipt(digest, queue, facts)
		} else if err = t.state.noteDelivery(digest, false); err == nil {
			err = t.state.remove(changesFile)
		}
		if err != nil {
			return err
		}
		return t.state.remove(runFile)
	})
	return receipt, err
}

// writeReceipt makes the change log durable before the note, since a note with no log beside it means "delivered".
func (t *Transfer) writeReceipt(digest index.Digest, queue *Receipts, facts []byte) (*Receipt, error) {
	if err := t.state.mendChanges(); err != nil {
		return nil, err
	}
	if err := t.gatherChanges(); err != nil {
		return nil, err
	}
	var frames []byte
	if tree, ok := t.target.(*tree); ok { // an earlier try may have kept no log
		frames = encodePaths(slices.Values(tree.plan.takeInherited()))
	}
	if err := t.state.appendDurably(changesFile, appendFacts(frames, facts)); err != nil {
		return nil, err
	}
	if err := t.state.noteDelivery(digest, true); err != nil {
		return nil, err
	}
	return queue.add(t.state.dir, changesFile)
}

package store

import (
	"encoding/hex"
	"strings"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// An owner stands for Options.Subscriber in the names of queues and in saved runs.
// It keeps a subscriber from running its command for another's transfer.
type owner [8]byte

// otherOwner describes, in warnings, a subscriber that is not this one.
const otherOwner = "a subscriber with another address or --only"

func (s *Store) owner() owner {
	sum := index.Sum([]byte(s.options.Subscriber))
	return owner(sum[:])
}

// queuePrefix starts the names of this owner's queues.
func (o owner) queuePrefix() string { return queuePrefix + hex.EncodeToString(o[:]) + "-" }

// reportOtherQueues warns of the receipts that other owners left when they ended, and
// removes their queues if those are empty. The caller holds the state folder's lock.
func (s *Store) reportOtherQueues(state *disk.Dir) {
	folders, _ := state.Names(0) // what cannot be read here is its owner's to report
	for _, folder := range folders {
		if !strings.HasPrefix(folder, queuePrefix) || strings.HasPrefix(folder, s.owner().queuePrefix()) {
			continue
		}
		other, err := lockDir(state, folder)
		if err != nil {
			continue // its owner is running
		}
		if receipts, _ := receiptsIn(other.Dir); len(receipts) > 0 {
			s.warn("%s left hooks to run (%d): start it again, or delete %s to drop them", otherOwner, len(receipts), state.Path(folder))
		}
		other.releaseAndTidy()
	}
}

package adaptive

import (
	"encoding/binary"
	"hash/crc32"

	"downpour/internal/base/field"
)

// Messages fall into batches by number. A stream gets at most one new model a batch,
// so a model is known by the batch of the newest message that it has learned.
const (
	batchSize = 8
	batches   = 1 << 16 / batchSize
)

// batchesBetween returns how many batches later than from the number to lies.
func batchesBetween(from, to uint16) int { return int((to/batchSize - from/batchSize) % batches) }

// newer reports whether a comes after b. Numbers wrap.
func newer(a, b uint16) bool { return int16(a-b) > 0 }

// A message's first byte says how the rest is coded. It names a learned model by its
// age in batches, and not by a slot, so no name is used again until the numbers wrap.
const (
	headerCoded = 1 // below headerFirst: coded with the base model, and not raw
	headerKept  = 2 // below headerFirst: the writer keeps the message to learn from

	headerFirst = 4                  // plus the age: a model built on the base model; its sum follows
	headerLater = headerFirst + ages // plus the age: a model built on the one before

	ages    = 126 // a writer gives up a model that is too old to name
	sumSize = 4
)

// writerHistory is how many messages a writer keeps: 5 s of them, at one each 10 ms.
const writerHistory = 512

// The two requests of one byte.
const (
	requestStop  = 0
	requestStart = 1
)

// StopRequest returns the request that sends a Writer back to the base model and
// frees its memory. Send it after dropping a Reader, for as long as [Model.Decode]
// gives ErrUnknownModel. A Writer that gets no requests at all goes back by itself
// after about 1,000 messages.
func StopRequest() []byte { return []byte{requestStop} }

// An update is the request for a new model. It names the messages to train it on.
type update struct {
	newest uint16 // the number of the newest message to learn
	older  uint64 // bit i is set to learn message newest-1-i too
	onBase bool   // build on the base model, and not on the one in use
	check  uint32 // see checkFor
}

const (
	updateSize = 12
	updateSpan = 48 // newest, and 47 bits of older; the 48th is onBase
)

func (u update) append(b []byte) []byte {
	mask := u.older << 1
	if u.onBase {
		mask |= 1
	}
	b = binary.BigEndian.AppendUint16(b, u.newest)
	return binary.BigEndian.AppendUint32(field.AppendUint(b, mask, updateSpan/8), u.check)
}

// parseUpdate reads a request of updateSize bytes.
func parseUpdate(request []byte) update {
	in := field.NewReader(request)
	newest, mask := in.Uint(2), in.Uint(updateSpan/8)
	return update{newest: uint16(newest), older: mask >> 1, onBase: mask&1 != 0, check: uint32(in.Uint(sumSize))}
}

// checkFor returns a checksum of the update's fields and of the model that it must give. A writer that
// would arrive at any other model, for whatever reason, sees the mismatch and ignores the update.
func (u update) checkFor(sum uint32) uint32 {
	u.check = sum
	return crc32.ChecksumIEEE(u.append(nil))
}

// messages returns the messages that the update names, oldest first, or nil if h lacks any of them.
func (u update) messages(h history) [][]byte {
	var messages [][]byte
	wanted := u.older<<1 | 1
	for back := updateSpan - 1; back >= 0; back-- {
		if wanted>>back&1 == 0 {
			continue
		}
		message, ok := h.get(u.newest - uint16(back))
		if !ok {
			return nil
		}
		messages = append(messages, message)
	}
	return messages
}

// A generation is a model together with the update that built it.
type generation struct {
	model  *Model
	update update
}

// A history is a ring of recent messages. Its length is a power of two.
type history []keptMessage

type keptMessage struct {
	data   []byte
	number uint16
	filled bool
}

func (h history) put(number uint16, message []byte) {
	slot := &h[int(number)%len(h)]
	*slot = keptMessage{append(slot.data[:0], learned(message)...), number, true}
}

func (h history) get(number uint16) (message []byte, ok bool) {
	slot := &h[int(number)%len(h)]
	return slot.data, slot.filled && slot.number == number
}

package adaptive

import (
	"encoding/binary"
	"slices"
)

const (
	readerHistory = 64 // the power of two above lessonSpan
	readerModels  = 4  // the one asked for, the one in use, and two for late messages

	// patience is how many messages a lesson stays on offer. After so many, the
	// writer no longer has all that it names.
	patience = writerHistory - lessonSpan
)

// A Reader decodes one Writer's messages, and chooses the models that it uses. It
// is for one goroutine at a time.
//
// It holds at most four models and the first KiB of 64 messages: about 650 KiB. It
// may be created at any point of a stream, in place of an earlier Reader too.
type Reader struct {
	base        *Model
	generations []generation // oldest first; only the last may be unknown to the writer
	state       readerState
	kept        history
	newest      uint16 // the highest number seen
	started     bool   // newest is set
}

// A readerState is what the newest messages say about the writer.
type readerState uint8

const (
	asleep  readerState = iota // it keeps no messages
	onBase                     // it keeps messages, and its next model must be built on the base model
	offered                    // it has not yet used the last generation
	inStep                     // it uses the last generation
	astray                     // it uses a model of some other Reader's
)

// NewReader returns a Reader for a Writer that started from base.
func NewReader(base *Model) *Reader {
	return &Reader{base: base, kept: make(history, readerHistory)}
}

// Decode appends to dst the message that was coded as data under number. It refuses
// one of more than limit bytes, and takes time and memory in proportion to limit at
// most. On an error it returns dst as it was, and the message counts as lost.
//
// A message that arrives after three later models were asked for gives
// ErrUnknownModel. Only one that is late by a whole wrap of the numbers can name the
// wrong model, and its check then refuses it.
func (r *Reader) Decode(dst []byte, number uint16, data []byte, limit int) ([]byte, error) {
	if len(data) == 0 {
		return dst, ErrDamaged
	}
	var (
		out  = dst
		err  = ErrUnknownModel
		used *Model
	)
	if data[0] < headerFirst {
		out, err = r.base.Decode(dst, data, limit)
	} else if model, body := r.find(number, data); model != nil {
		used = model
		out, err = model.decode(dst, body, limit)
	}
	if err == ErrDamaged { //nolint:errorlint // never wrapped
		return dst, err
	}
	if r.advance(number) {
		r.follow(data[0], used)
	}
	if err == nil && data[0] >= headerKept && r.newest-number < readerHistory {
		r.kept.put(number, out[len(dst):])
	}
	return out, err
}

// find returns the learned model that a message names, or nil, and the coded bytes.
func (r *Reader) find(number uint16, data []byte) (*Model, []byte) {
	first, age, body := data[0] < headerLater, int(data[0]-headerFirst)%ages, data[1:]
	for _, g := range slices.Backward(r.generations) {
		switch {
		case batchesBetween(g.newest, number) != age || g.onBase != first:
		case !first:
			return g.model, body
		case len(body) > sumSize && binary.BigEndian.Uint32(body) == g.check:
			return g.model, body[sumSize:]
		}
	}
	return nil, nil
}

// advance reports whether number is the newest so far. A number far behind counts
// as new too: after a long outage it is, and otherwise the next message undoes it.
func (r *Reader) advance(number uint16) bool {
	if r.started && r.newest-number < ages*batchSize {
		return false
	}
	r.newest, r.started = number, true
	return true
}

// follow notes how the newest message was coded. used is its learned model, if known.
func (r *Reader) follow(header byte, used *Model) {
	switch {
	case header < headerKept:
		r.state = asleep
		clear(r.kept)
	case header >= headerFirst && used == nil:
		r.state = astray
	case used != nil && used == r.last().model:
		r.state = inStep
	case r.state == offered && r.newest-r.last().newest < patience:
	case r.state == inStep && header == headerKept && r.newest-r.last().newest < patience:
		// A raw message does not say which model the writer holds.
	default:
		r.state = onBase
	}
}

func (r *Reader) last() generation { return r.generations[len(r.generations)-1] }

// Request returns the request to get to [Writer.Apply] now, of at most 12 bytes, or
// nil if there is none. It returns the same one until the Writer is seen to obey it,
// or no longer can, so the caller just attaches it to whatever it sends back.
//
// The Reader learns only here: the stream gets at most one new model a call.
func (r *Reader) Request() []byte {
	if r.state == onBase || r.state == inStep {
		r.offer()
	}
	switch r.state {
	case asleep:
		return []byte{requestStart}
	case astray:
		return StopRequest()
	case offered:
		return r.last().append(make([]byte, 0, lessonSize))
	}
	return nil
}

// offer builds the next model, once a batch's worth of numbers is new since the last.
func (r *Reader) offer() {
	if _, ok := r.kept.get(r.newest); !ok {
		return
	}
	l, parent, span := lesson{newest: r.newest, onBase: r.state == onBase}, r.base, lessonSpan
	if len(r.generations) > 0 && r.newest-r.last().newest < batchSize {
		return
	}
	if !l.onBase {
		parent, span = r.last().model, min(span, int(r.newest-r.last().newest))
	}
	for i := range span - 1 {
		if _, ok := r.kept.get(l.newest - 1 - uint16(i)); ok {
			l.older |= 1 << i
		}
	}
	if l.onBase && l.older>>(batchSize-2) == 0 {
		return
	}
	model := parent.after(l.messages(r.kept))
	l.check = l.checkFor(model.sum)
	if len(r.generations) == readerModels {
		r.generations = slices.Delete(r.generations, 0, 1)
	}
	r.generations, r.state = append(r.generations, generation{model, l}), offered
}

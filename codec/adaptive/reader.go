package adaptive

import (
	"encoding/binary"
	"slices"
)

const (
	readerHistory = 64 // the power of two above updateSpan
	readerModels  = 4  // the one asked for, the one in use, and two for late messages

	// updateLifetime is for how many messages an update is requested. After that, the writer no longer
	// has all the messages that it names.
	updateLifetime = writerHistory - updateSpan

	// longestInterval, and an update's lifetime after it, end before the writer gives up its model.
	longestInterval = 400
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

	interval    int // how many messages the next model waits for
	maxInterval int
}

// A readerState is what the newest messages say about the writer.
type readerState uint8

const (
	notKeeping   readerState = iota // it keeps no messages
	onBase                          // it keeps messages, and its next model must be built on the base model
	offered                         // it has not yet used the last generation
	inSync                          // it uses the last generation
	unknownModel                    // it uses a model of some other Reader's
)

// NewReader returns a Reader for a Writer that started from base.
func NewReader(base *Model) *Reader {
	return &Reader{base: base, kept: make(history, readerHistory), maxInterval: batchSize}
}

// SetMaxInterval lets the Reader learn less often as its model matures. The number of messages from
// one model to the next then grows from 8, the default, up to n, which is kept between 8 and 400.
//
// A model learns from only the last 48 messages. So a long interval saves both sides processor time,
// and saves requests, but follows a change in the messages later.
func (r *Reader) SetMaxInterval(n int) { r.maxInterval = max(batchSize, min(n, longestInterval)) }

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
		case batchesBetween(g.update.newest, number) != age || g.update.onBase != first:
		case !first:
			return g.model, body
		case len(body) > sumSize && binary.BigEndian.Uint32(body) == g.update.check:
			return g.model, body[sumSize:]
		}
	}
	return nil, nil
}

// advance reports whether number is the newest so far. A number that seems far behind counts as new
// too, because the numbers may have wrapped during a long outage. If it really was old, the next
// message corrects that.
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
		r.state = notKeeping
		clear(r.kept)
	case header >= headerFirst && used == nil:
		r.state = unknownModel
	case used != nil && used == r.last().model:
		r.state = inSync
	case r.state == offered && r.newest-r.last().update.newest < updateLifetime:
	case r.state == inSync && header == headerKept && r.newest-r.last().update.newest < updateLifetime:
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
	if r.state == onBase || r.state == inSync {
		r.offer()
	}
	switch r.state {
	case notKeeping:
		return []byte{requestStart}
	case unknownModel:
		return StopRequest()
	case offered:
		return r.last().update.append(make([]byte, 0, updateSize))
	}
	return nil
}

// offer builds the next model, once the interval has passed since the last.
func (r *Reader) offer() {
	if _, ok := r.kept.get(r.newest); !ok {
		return
	}
	u, parent, span := update{newest: r.newest, onBase: r.state == onBase}, r.base, updateSpan
	if u.onBase {
		r.interval = batchSize
	}
	if len(r.generations) > 0 && int(r.newest-r.last().update.newest) < r.interval {
		return
	}
	if !u.onBase {
		parent, span = r.last().model, min(span, int(r.newest-r.last().update.newest))
	}
	for i := range span - 1 {
		if _, ok := r.kept.get(u.newest - 1 - uint16(i)); ok {
			u.older |= 1 << i
		}
	}
	if u.onBase && u.older>>(batchSize-2) == 0 {
		return
	}
	var spare *Model
	if len(r.generations) == readerModels {
		spare = r.generations[0].model
		r.generations = slices.Delete(r.generations, 0, 1)
	}
	model := parent.after(u.messages(r.kept), spare)
	u.check = u.checkFor(model.sum)
	r.interval = min(r.interval+r.interval/2, r.maxInterval)
	r.generations, r.state = append(r.generations, generation{model, u}), offered
}

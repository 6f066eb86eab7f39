// Package adaptive compresses a stream of small messages over a link that loses,
// delays, repeats and reorders them.
//
// An ordinary adaptive coder breaks at the first lost message. Here the side that
// reads owns the model. A [Reader] builds the next model from messages that it has
// received, and sends a short request that tells the [Writer] to build the same
// one. Each message names the model that coded it, so nobody ever waits, and a lost
// request only delays the learning. The scheme is Jonathan Blow's (2003).
//
// The package does no I/O and reads no clock. It refuses nearly all damaged messages
// that were compressed, but a raw one has no room for a check: the link needs its own.
package adaptive

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	"downpour/internal/base/rangecoder"
)

// The errors of decoding.
var (
	ErrDamaged      = errors.New("adaptive: the message is damaged or longer than the limit")
	ErrUnknownModel = errors.New("adaptive: the message needs a model that this side does not have")
)

const (
	tableBits = 12 // 128 KiB: holds English at two bytes of context

	lengthBits = 14
	maxCoded   = 1<<lengthBits - 1 // a longer message is stored raw
	maxLearned = 1 << 10           // models learn from only this many bytes of a message
	fixedPart  = 64                // positions from here on are not told apart

	checkValues = 1 << 8 // see Model.check

	// sampleGroup is how many samples NewModel learns at a time. See Model.learn.
	sampleGroup = 32
)

// The mixers: one for each fixed position, one for the rest, and one for the length.
const (
	lengthMixer = fixedPart + 1
	mixers      = lengthMixer + 1
)

// lengthSalt lies above every salt of codeBytes.
const lengthSalt = 1 + 1<<rangecoder.MaxSymbolBits

// A Model predicts the bytes of messages. It takes 145 KiB, never changes, and is
// safe for concurrent use.
type Model struct {
	predictor *rangecoder.Predictor
	sum       uint32 // of all that it has learned, in order
}

// NewModel returns the model that both ends start from, trained on sample messages.
// The same samples give the same model on every platform. With none it knows nothing.
func NewModel(samples ...[]byte) *Model {
	m := &Model{predictor: rangecoder.NewPredictor(tableBits, mixers)}
	for group := range slices.Chunk(samples, sampleGroup) {
		m.learn(group)
	}
	return m
}

// after returns the model that has also learned messages. It overwrites spare, a learned model
// that its owner no longer needs, which may be m itself or nil.
func (m *Model) after(messages [][]byte, spare *Model) *Model {
	switch spare {
	case m:
	case nil:
		spare = &Model{m.predictor.Clone(), m.sum}
	default:
		*spare = Model{spare.predictor.Set(m.predictor), m.sum}
	}
	spare.learn(messages)
	return spare
}

// learn trains the weights before the counts. A model is used on messages that it has not counted, so
// the weights must be trained on messages that have not been counted yet either.
func (m *Model) learn(messages [][]byte) {
	m.sum = sumAfter(m.sum, messages)
	for _, what := range []rangecoder.Learning{rangecoder.LearnWeights, rangecoder.LearnCounts} {
		for _, message := range messages {
			m.codeLength(nil, len(learned(message)), what)
			m.codeBytes(nil, learned(message), what)
		}
	}
}

// learned returns the part of a message that models learn from.
func learned(message []byte) []byte { return message[:min(len(message), maxLearned)] }

func sumAfter(sum uint32, messages [][]byte) uint32 {
	length := make([]byte, 2)
	for _, message := range messages {
		binary.BigEndian.PutUint16(length, uint16(len(learned(message))))
		sum = crc32.Update(crc32.Update(sum, crc32.IEEETable, length), crc32.IEEETable, learned(message))
	}
	return sum
}

// codeLength codes a length in pieces, each predicted from those before it.
func (m *Model) codeLength(c *rangecoder.Coder, length int, learn rangecoder.Learning) int {
	coded, left := uint32(1), lengthBits
	for left > 0 {
		bits := min(left, rangecoder.MaxSymbolBits)
		left -= bits
		s := &rangecoder.Symbol{Bits: bits, Mixer: lengthMixer, Salt: lengthSalt, Contexts: []uint32{coded << 16}}
		coded = coded<<bits | m.predictor.Code(c, s, uint32(length>>left), learn)
	}
	return int(coded & maxCoded)
}

// codeBytes codes message, or fills it when c decodes.
func (m *Model) codeBytes(c *rangecoder.Coder, message []byte, learn rangecoder.Learning) {
	var recent uint32 // the last bytes, the newest lowest
	for i, b := range message {
		position := min(i, fixedPart)
		contexts := [...]uint32{
			uint32(position) << 16,
			recent << 16,
			uint32(position)<<16 | recent<<24,
		}
		s := &rangecoder.Symbol{Bits: 4, Mixer: position, Contexts: contexts[:]}
		high := m.predictor.Code(c, s, uint32(b>>4), learn)
		s.Salt = 1 + high
		recent = recent<<8 | high<<4 | m.predictor.Code(c, s, uint32(b), learn)
		if c != nil && c.Decoding() {
			message[i] = byte(recent)
		}
	}
}

// encode appends message, coded, to dst.
func (m *Model) encode(dst, message []byte) []byte {
	c := rangecoder.NewEncoder(dst)
	m.codeLength(&c, len(message), 0)
	m.codeBytes(&c, message, 0)
	c.Uniform(m.check(message), checkValues)
	return c.Finish()
}

// check returns a checksum of the message and of the model that coded it. It is needed because range
// decoding often falls back into step after an error, so a stream that ends correctly may still be
// wrong.
func (m *Model) check(message []byte) uint32 {
	return crc32.Update(m.sum, crc32.IEEETable, message) % checkValues
}

// decode undoes encode.
func (m *Model) decode(dst, data []byte, limit int) ([]byte, error) {
	c := rangecoder.NewDecoder(data)
	length := m.codeLength(&c, 0, 0)
	if length > limit || length <= len(data) {
		return dst, ErrDamaged
	}
	out := append(dst, make([]byte, length)...) //nolint:gocritic // dst is returned on failure
	m.codeBytes(&c, out[len(dst):], 0)
	check := c.Uniform(0, checkValues)
	if rest, ok := c.End(); !ok || len(rest) > 0 || check != m.check(out[len(dst):]) {
		return dst, ErrDamaged
	}
	return out, nil
}

// Decode appends to dst a message of at most limit bytes that was stored raw or
// coded with m as the base model. It needs no Reader, so it serves any number of
// writers that get no requests. Other messages give ErrUnknownModel.
func (m *Model) Decode(dst, data []byte, limit int) ([]byte, error) {
	switch {
	case len(data) == 0:
		return dst, ErrDamaged
	case data[0] >= headerFirst:
		return dst, ErrUnknownModel
	case data[0]&headerCoded != 0:
		return m.decode(dst, data[1:], limit)
	case len(data[1:]) > limit:
		return dst, ErrDamaged
	}
	return append(dst, data[1:]...), nil
}

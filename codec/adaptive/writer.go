package adaptive

import "encoding/binary"

// A Writer codes one stream of messages. It is for one goroutine at a time.
//
// It takes under 100 bytes until it gets a request. From then on it also holds one
// model, and the first KiB of each of its last 512 messages.
type Writer struct {
	base    *Model
	current generation // its model is nil while the base model is in use
	kept    history    // nil while no Reader is listening
	idle    int        // messages since a request was last obeyed
}

// NewWriter returns a Writer that starts from base.
func NewWriter(base *Model) *Writer { return &Writer{base: base} }

// Encode appends the coded message to dst. It is at most one byte longer than message,
// which must not overlap dst's spare capacity. Messages are numbered consecutively,
// the numbers wrap, and the caller carries each one to the Reader.
func (w *Writer) Encode(dst []byte, number uint16, message []byte) []byte {
	w.idle++
	age := batchesBetween(w.current.update.newest, number)
	if w.idle > ages*batchSize || w.current.model != nil && age >= ages {
		w.stop()
	}
	header := byte(0)
	if w.kept != nil {
		w.kept.put(number, message)
		header = headerKept
	}
	if len(message) <= maxCoded {
		if coded := w.code(dst, header, age, message); len(coded)-len(dst) <= len(message) {
			return coded
		}
	}
	return append(append(dst, header), message...)
}

func (w *Writer) code(dst []byte, header byte, age int, message []byte) []byte {
	model := w.current.model
	switch {
	case model == nil:
		return w.base.encode(append(dst, header|headerCoded), message)
	case w.current.update.onBase:
		dst = binary.BigEndian.AppendUint32(append(dst, byte(headerFirst+age)), w.current.update.check)
		return model.encode(dst, message)
	}
	return model.encode(append(dst, byte(headerLater+age)), message)
}

func (w *Writer) stop() { *w = Writer{base: w.base} }

// Apply obeys a request from [Reader.Request] or [StopRequest]. Requests that are
// lost, late, repeated, reordered or damaged do no harm.
func (w *Writer) Apply(request []byte) {
	switch {
	case len(request) == updateSize:
		w.learn(parseUpdate(request))
	case len(request) != 1:
	case request[0] == requestStop:
		w.stop()
	case request[0] == requestStart && w.kept == nil:
		w.kept, w.idle = make(history, writerHistory), 0
	}
}

func (w *Writer) learn(u update) {
	parent := w.current.model
	if w.kept == nil || parent != nil && !newer(u.newest&^(batchSize-1), w.current.update.newest) {
		return
	}
	if u.onBase {
		parent = w.base
	}
	messages := u.messages(w.kept)
	if parent != nil && messages != nil && u.check == u.checkFor(sumAfter(parent.sum, messages)) {
		w.current, w.idle = generation{parent.after(messages, w.current.model), u}, 0
	}
}

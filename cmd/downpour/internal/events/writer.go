// Package events writes what happens as JSON, one object a line. Every name in
// it is a promise to scripts, and is listed in docs/events.md.
package events

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"
	"unicode/utf16"
	"unicode/utf8"
)

// progressEvery keeps the promise of one progress event a second with room to spare.
const progressEvery = 500 * time.Millisecond

// A Writer writes events. It is safe for concurrent use, and a nil Writer writes nothing.
type Writer struct {
	out    io.Writer
	failed func(error)

	mu      sync.Mutex
	ended   bool           // by the summary or by a failed write
	pending map[string]any // each transfer's progress since the last tick
	latest  any            // the progress to repeat if there is no news
	tick    *time.Timer
}

// NewWriter returns a Writer that calls failed, once, if it cannot write.
func NewWriter(out io.Writer, failed func(error)) *Writer {
	return &Writer{out: out, failed: failed, pending: map[string]any{}}
}

// Write writes an event with the fields of a struct.
func (w *Writer) Write(kind string, fields any) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.write(kind, fields)
}

// Notice writes a message for a person.
func (w *Writer) Notice(message string, detail bool) {
	w.Write("notice", struct {
		Message string `json:"message"`
		Detail  bool   `json:"detail"`
	}{message, detail})
}

// Progress records how the transfer with this key stands. The first call writes an
// event at once. After it, they come at a steady pace, however often or seldom it is called.
func (w *Writer) Progress(key string, fields any) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.latest = fields
	if w.tick != nil {
		w.pending[key] = fields
		return
	}
	w.write("progress", fields)
	w.tick = time.AfterFunc(progressEvery, w.flush)
}

func (w *Writer) flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pending) == 0 {
		w.write("progress", w.latest)
	}
	w.writePending()
	if !w.ended {
		w.tick.Reset(progressEvery)
	}
}

func (w *Writer) writePending() {
	for _, key := range slices.Sorted(maps.Keys(w.pending)) {
		w.write("progress", w.pending[key])
	}
	clear(w.pending)
}

// Summary writes the last event, with the fields of result if that is not nil.
func (w *Writer) Summary(command string, exitCode int, err error, result any) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writePending()
	w.write("summary", struct {
		Command  string `json:"command"`
		ExitCode int    `json:"exit_code"`
		Error    string `json:"error,omitempty"`
	}{command, exitCode, message(err)}, result)
	w.ended = true
}

func (w *Writer) write(kind string, parts ...any) {
	if w.ended {
		return
	}
	line, err := Line(kind, parts...)
	if err == nil {
		_, err = w.out.Write(line)
	}
	if err != nil {
		w.ended = true
		w.failed(err)
	}
}

// Line returns an event that has the fields of all the structs in parts, and a newline.
func Line(kind string, parts ...any) ([]byte, error) {
	line := fmt.Appendf(nil, `{"event":%q,"time":%q`, kind, time.Now().UTC().Format("2006-01-02T15:04:05.000Z"))
	for _, part := range parts {
		if part == nil {
			continue
		}
		object, err := json.Marshal(part)
		if err != nil {
			return nil, err
		}
		if fields := object[1 : len(object)-1]; len(fields) > 0 {
			line = appendVisible(append(line, ','), fields)
		}
	}
	return append(line, "}\n"...), nil
}

// appendVisible escapes the control characters that JSON allows but a terminal would obey.
func appendVisible(line, text []byte) []byte {
	for _, r := range bytes.Runes(text) {
		if strconv.IsGraphic(r) {
			line = utf8.AppendRune(line, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	return line
}

// A Name is a name that may hold any bytes. JSON text cannot, so a name that is
// not UTF-8 is given exactly in a second field.
type Name struct {
	Name   string `json:"name"`
	Base64 string `json:"name_base64,omitempty"`
}

// NameOf returns the fields for a name.
func NameOf(name string) Name {
	if utf8.ValidString(name) {
		return Name{Name: name}
	}
	return Name{name, base64.StdEncoding.EncodeToString([]byte(name))}
}

// A Size is a number of bytes, or null if it is negative, which means unknown.
type Size int64

// MarshalJSON implements json.Marshaler.
func (s Size) MarshalJSON() ([]byte, error) {
	if s < 0 {
		return []byte("null"), nil
	}
	return strconv.AppendInt(nil, int64(s), 10), nil
}

// A measure is written to six decimal places, or as null if it is not finite.
type measure float64

func (m measure) MarshalJSON() ([]byte, error) {
	rounded := math.Round(float64(m)*1e6) / 1e6
	if math.IsNaN(rounded) || math.IsInf(rounded, 0) {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, rounded, 'f', -1, 64), nil
}

func seconds(d time.Duration) measure { return measure(d.Seconds()) }

func message(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// list makes an empty slice come out as [], not null.
func list[T any](items []T) []T { return append([]T{}, items...) }

// content is what both sides say about a transfer.
type content struct {
	Name
	ID    string `json:"id"`
	Files int    `json:"files"`
	Total Size   `json:"total_bytes"`
}

type compression struct {
	Raw        int64 `json:"raw_bytes"`
	Compressed int64 `json:"compressed_bytes"`
}

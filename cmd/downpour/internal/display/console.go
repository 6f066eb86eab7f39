// Package display tells a person what is happening: with progress bars on a
// terminal, and with plain lines anywhere else. It escapes all that it prints,
// so text from the network can neither move the cursor nor forge a log line.
package display

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/term"
)

// A Level says how much to print.
type Level int

// The levels.
const (
	Quiet   Level = iota - 1 // only what went wrong
	Normal                   // also messages and progress
	Verbose                  // also details
)

// A Console prints lines above the progress bars. It is safe for concurrent use.
type Console struct {
	out   io.Writer
	level Level
	color bool
	// width returns the terminal's columns. It is nil where there are no bars.
	width func() int
	now   func() time.Time

	mu    sync.Mutex
	tasks []*task
	drawn time.Time // when the bars were drawn, or zero if none are on the screen
}

// New returns a console that prints to out. It draws bars if they are wanted and out is a terminal.
func New(out io.Writer, level Level, bars bool) *Console {
	c := &Console{out: out, level: level, now: time.Now}
	if !IsTerminal(out) || os.Getenv("TERM") == "dumb" || !enableEscapes(out.(*os.File)) {
		return c
	}
	c.color = os.Getenv("NO_COLOR") == ""
	if bars {
		c.width = func() int {
			if width, _, err := term.GetSize(int(out.(*os.File).Fd())); err == nil && width > 0 {
				return width
			}
			return usualWidth
		}
	}
	return c
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	// Asking for the descriptor could make a pipe blocking, so look at the mode first.
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && term.IsTerminal(int(f.Fd()))
}

// Terminal control sequences.
const (
	red, green, plain = "\x1b[31m", "\x1b[32m", "\x1b[0m"
	eraseRight        = "\x1b[K"
	eraseBelow        = "\x1b[J"
	wrapOff, wrapOn   = "\x1b[?7l", "\x1b[?7h"
	cursorUp          = "\x1b[%dA"
)

// Errorf prints a line about something that went wrong, at every level.
func (c *Console) Errorf(format string, args ...any) { c.line(Quiet, red, format, args...) }

// Printf prints a line, unless the level is Quiet.
func (c *Console) Printf(format string, args ...any) { c.line(Normal, "", format, args...) }

// Successf prints a line about something that went well, unless the level is Quiet.
func (c *Console) Successf(format string, args ...any) { c.line(Normal, green, format, args...) }

// Detailf prints a line if the level is Verbose.
func (c *Console) Detailf(format string, args ...any) { c.line(Verbose, "", format, args...) }

// Notice prints a notice from a sender or a receiver.
func (c *Console) Notice(message string, detail bool) {
	if detail {
		c.Detailf("%s", message)
	} else {
		c.Printf("%s", message)
	}
}

func (c *Console) line(level Level, color, format string, args ...any) {
	if level > c.level {
		return
	}
	text := Escape(fmt.Sprintf(format, args...))
	if c.width != nil {
		text = wrap(text, c.width())
	}
	if c.color && color != "" {
		text = color + text + plain
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.drawn.IsZero() {
		text = "\r" + eraseBelow + text
	}
	fmt.Fprintln(c.out, text)
	c.draw()
}

// draw puts the bars on the screen and leaves the cursor at their start, so that
// what other programs print is not erased with them. Wrapping is off, since a row
// of wide characters may be too long even when shortened.
func (c *Console) draw() {
	if c.width == nil || (len(c.tasks) == 0 && c.drawn.IsZero()) {
		return
	}
	var rows []string
	width := c.width()
	for _, t := range c.tasks[:min(len(c.tasks), maxBars)] {
		for _, row := range t.rows(width) {
			rows = append(rows, shorten(row, width))
		}
	}
	screen := "\r" + eraseBelow
	c.drawn = time.Time{}
	if len(rows) > 0 {
		screen = wrapOff + "\r" + eraseRight + strings.Join(rows, "\r\n"+eraseRight) + "\r\n" + eraseBelow +
			fmt.Sprintf(cursorUp, len(rows)) + wrapOn
		c.drawn = c.now()
	}
	io.WriteString(c.out, screen) //nolint:errcheck // there is nowhere left to complain
}

// wrap breaks a line at spaces, where a terminal would break it inside words,
// and indents the rest. A word that is too long stays whole, so that it can be copied.
func wrap(text string, width int) string {
	const indent = "    "
	var b strings.Builder
	column := 0
	for i, word := range strings.Split(text, " ") {
		length := utf8.RuneCountInString(word)
		switch {
		case i == 0:
		case column+1+length > width && column > len(indent) && word != "":
			b.WriteString("\n" + indent)
			column = len(indent)
		default:
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += length
	}
	return b.String()
}

func shorten(row string, width int) string {
	if runes := []rune(row); len(runes) > width {
		return string(runes[:width-1]) + "…"
	}
	return row
}

// Escape writes control characters, invisible characters and bytes that are not
// UTF-8 as Go would in a string, and leaves the rest alone.
func Escape(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

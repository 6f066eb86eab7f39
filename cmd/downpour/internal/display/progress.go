package display

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"

	"downpour/internal/base/units"
	"downpour/rate"
)

const (
	usualWidth = 80
	// maxBars keeps a busy subscriber's bars on one screen.
	maxBars = 8
	// figuresWidth is the room that a bar leaves for its percentage and figures.
	figuresWidth            = 62
	narrowestBar, widestBar = 8, 40
	redrawEvery             = 100 * time.Millisecond
	// Plain lines come after a quarter of the time so far, within these bounds.
	soonestLine, latestLine = 5 * time.Second, time.Minute
	// speedWindow is how far back the speed looks: steady, yet quick to show a stall.
	speedWindow = 5 * time.Second
	// shortestWindow is the least time that gives a speed worth showing.
	shortestWindow = 500 * time.Millisecond
)

// A Status is how far one piece of work has come.
type Status struct {
	// Phase is a word such as "sending", and Name is what is being worked on.
	Phase, Name string
	// Done and Total are bytes. Total is negative if it is unknown.
	Done, Total int64
	// Wire is the bytes that have crossed the network so far. Compression and old files make it grow more slowly than Done.
	Wire int64
	// Checking marks a look at what is there already. Whatever that does not find has yet to be sent.
	Checking bool
	// Detail holds further figures.
	Detail string
	// Idle marks a wait, which is shown on a terminal but not logged.
	Idle bool
}

// carries reports whether content is crossing the network.
func (s *Status) carries() bool { return s.Wire > 0 && !s.Checking && !s.Idle }

// A task is a piece of work on display.
type task struct {
	key string
	Status
	began, logged time.Time
	samples       []sample // of this phase, over the last speedWindow
	// advanced says that Done has risen in this phase.
	advanced bool
	// carried is when the wire last carried content.
	carried time.Time
}

type sample struct {
	at         time.Time
	done, wire int64
}

// Show displays the status of the work with this key, until it is hidden.
func (c *Console) Show(key string, status Status) {
	if c.level == Quiet {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	i := slices.IndexFunc(c.tasks, func(t *task) bool { return t.key == key })
	if i < 0 {
		i, c.tasks = len(c.tasks), append(c.tasks, &task{key: key, began: now, logged: now})
	}
	t := c.tasks[i]
	t.update(status, now)
	switch {
	case c.width != nil:
		if now.Sub(c.drawn) >= redrawEvery {
			c.draw()
		}
	case t.Idle:
		t.began, t.logged = now, now
	case now.Sub(t.logged) >= min(max(now.Sub(t.began)/4, soonestLine), latestLine):
		t.logged = now
		fmt.Fprintln(c.out, t.logLine())
	}
}

// Hide takes the work with this key off the display.
func (c *Console) Hide(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tasks = slices.DeleteFunc(c.tasks, func(t *task) bool { return t.key == key })
	c.draw()
}

// HideAll takes all bars off the display.
func (c *Console) HideAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tasks = nil
	c.draw()
}

func (t *task) update(status Status, now time.Time) {
	switch {
	case status.Checking && now.Sub(t.carried) < speedWindow && t.carries():
		// An update checks and sends by turns, many times a second. That is shown as one phase.
		status.Phase, status.Checking, status.Detail = t.Phase, false, cmp.Or(status.Detail, t.Detail)
	case status.carries():
		t.carried = now
	}
	if status.Phase != t.Phase || status.Done < t.Done {
		t.samples, t.advanced = nil, false
	}
	if t.advanced = t.advanced || len(t.samples) > 0 && status.Done > t.Done; !t.advanced {
		t.samples = t.samples[:0] // the wait before the work begins says nothing of its speed
	}
	t.Status = status
	t.samples = append(t.samples, sample{now, status.Done, status.Wire})
	for len(t.samples) > 2 && now.Sub(t.samples[1].at) >= speedWindow {
		t.samples = t.samples[1:]
	}
}

// speeds are in bytes a second. They leave out what was there at the first sample, because the data that
// a resumed transfer had kept would inflate them.
func (t *task) speeds() (content, wire float64) {
	first, last := t.samples[0], t.samples[len(t.samples)-1]
	window := last.at.Sub(first.at)
	if window < shortestWindow {
		return 0, 0
	}
	return float64(last.done-first.done) / window.Seconds(), float64(last.wire-first.wire) / window.Seconds()
}

// figures returns text such as "12 MiB of 1 GiB, 11.2 MiB/s, 1m30s left". All of them count content.
func (t *task) figures() string {
	if t.Done <= 0 && t.Total <= 0 {
		return ""
	}
	text := units.Size(t.Done)
	if t.Total > 0 {
		text += " of " + units.Size(t.Total)
	}
	speed, _ := t.speeds()
	if speed <= 0 {
		return text
	}
	text += ", " + units.Size(int64(speed)) + "/s"
	const longestGuess = 1000 * time.Hour
	if left := float64(t.Total-t.Done) / speed; left > 0 && left < longestGuess.Seconds() {
		text += ", " + (time.Duration(left+1) * time.Second).String()
		if t.Checking {
			text += " or more"
		}
		text += " left"
	}
	return text
}

// title returns text such as "sending data at 94 Mbit/s". That is the rate on the wire.
func (t *task) title() string {
	title := join(" ", t.Phase, t.Name)
	if _, wire := t.speeds(); wire > 0 && t.carries() {
		title += " at " + rate.Rate(8*wire).String()
	}
	return title
}

func (t *task) logLine() string {
	return Escape(join(": ", t.title(), join("; ", t.figures(), t.Detail)))
}

// rows returns what a terminal shows: the title, the bar and the details.
func (t *task) rows(width int) []string {
	if t.Total <= 0 || t.Idle {
		return []string{t.logLine()}
	}
	// The console places the bar among its other rows, so the bar itself writes nowhere.
	bar := progressbar.NewOptions64(t.Total,
		progressbar.OptionSetWriter(io.Discard),
		progressbar.OptionSetWidth(min(max(width-figuresWidth, narrowestBar), widestBar)),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetElapsedTime(false))
	_ = bar.Set64(min(max(t.Done, 0), t.Total)) // it fails only out of range
	rows := []string{Escape(t.title()), strings.TrimRight(strings.Trim(bar.String(), "\r"), " ") + " " + t.figures()}
	if t.Detail != "" {
		rows = append(rows, "  "+Escape(t.Detail))
	}
	return rows
}

// join joins the parts that are not empty.
func join(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), separator)
}

// describe returns text such as "data (3 items, 1.2 GiB)". Folders and links are items too.
func describe(name string, items int, bytes int64) string {
	switch {
	case bytes < 0 && name == "":
		return "a stream"
	case bytes < 0:
		return name + " (a stream)"
	case name == "":
		return units.Size(bytes)
	case items <= 1:
		return fmt.Sprintf("%s (%s)", name, units.Size(bytes))
	}
	return fmt.Sprintf("%s (%s, %s)", name, units.Count(items, "item"), units.Size(bytes))
}

// wireSize returns text such as "12 MiB (1.2% of the content)". The share is given only if it is a saving.
func wireSize(wire, content int64) string {
	const leastShown = 0.001
	text := units.Size(wire)
	switch share := float64(wire) / float64(content); {
	case wire >= content:
		return text
	case share < leastShown:
		return text + " (under " + units.Percent(leastShown) + " of the content)"
	default:
		return text + " (" + units.Percent(share) + " of the content)"
	}
}

// onInterfaces returns text such as " on eth0 (10.0.0.1)".
func onInterfaces(interfaces []string) string {
	if len(interfaces) == 0 {
		return ""
	}
	return " on " + strings.Join(interfaces, ", ")
}

// compression prints a piece of metadata's size before and after compression.
func (c *Console) compression(what string, raw, compressed int64) {
	if raw > 0 {
		c.Detailf("%s: %s, compressed to %s (%s)", what, units.Size(raw), units.Size(compressed),
			units.Percent(float64(compressed)/float64(raw)))
	}
}

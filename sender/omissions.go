package sender

import (
	"fmt"
	"path"
	"slices"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/system/source"
)

// maxSettlingNamed is how many files that begin to settle at once are named in notices.
const maxSettlingNamed = 10

// omissions tells the caller what the listings leave out. It does not repeat what was also true of the listing before.
type omissions struct {
	events *eventSink
	// said has the messages about the present listing, and saidBefore those about the one before.
	said, saidBefore map[string]bool
	// gone has the paths that the last listing had, and that have vanished since.
	gone []string
}

func (o *omissions) isNews(message string) bool {
	news := !o.said[message] && !o.saidBefore[message]
	if o.said == nil {
		o.said = map[string]bool{}
	}
	o.said[message] = true
	return news
}

func (o *omissions) warn(message string) {
	if o.isNews(message) {
		o.events.emit(Notice{Message: message})
	}
}

func (o *omissions) leftOut(location string, cause Cause, message string) {
	if o.isNews(message) {
		o.events.emit(LeftOut{Path: location, Cause: cause})
		o.events.emit(Notice{Message: "left out: " + message})
	}
}

// listed names what the listing that is about to be sent leaves out, apart from files that settle.
func (o *omissions) listed(tree *source.Tree, changing []string) {
	for _, err := range tree.Unreadable {
		o.leftOut(err.Location, Unreadable, err.Error())
	}
	for _, p := range changing {
		o.leftOut(tree.Locate(p), Changing, fmt.Sprintf("%q keeps changing", tree.Locate(p)))
	}
	for _, p := range o.gone {
		if !tree.Lists(p) && !slices.Contains(changing, p) {
			o.leftOut(tree.Locate(p), Vanished, fmt.Sprintf("%q has vanished", tree.Locate(p)))
		}
	}
	o.said, o.saidBefore, o.gone = nil, o.said, nil
}

// mayHaveVanished notes what is gone, unless its folder is too. It is named only if the
// next scan does not find it. A path that the caller gave is unreadable instead.
func (o *omissions) mayHaveVanished(changes []source.Change) {
	gone := map[string]bool{".": true}
	for _, c := range changes {
		if c.Kind == source.Gone {
			if gone[c.Path] = true; !gone[path.Dir(c.Path)] {
				o.gone = append(o.gone, c.Path)
			}
		}
	}
}

// waitingToSettle says that there is no listing to send until some files have settled.
func (o *omissions) waitingToSettle(rest time.Duration) {
	o.warn(fmt.Sprintf("waiting until the files that were just written have rested for %v (see --settle)", rest))
}

// settling names files that are held back.
func (o *omissions) settling(tree *source.Tree, paths []string) {
	for i, p := range paths {
		o.events.emit(LeftOut{Path: tree.Locate(p), Cause: Settling})
		o.events.emit(Notice{Message: fmt.Sprintf("holding %q back while it is being written", tree.Locate(p)), Detail: i >= maxSettlingNamed})
	}
}

// omissionError returns the error for a listing that lacks files, or nil.
func omissionError(tree *source.Tree) error {
	var first error
	changing := slices.Concat(tree.Withheld, tree.Rewritten)
	switch {
	case len(changing) > 0:
		first = fmt.Errorf("%q keeps changing; send again once it is at rest", tree.Locate(changing[0]))
	case len(tree.Unreadable) > 0:
		first = tree.Unreadable[0]
	default:
		return nil
	}
	if len(tree.Names) == 0 {
		return fault.New(ErrLeftOut, "%w", first)
	}
	return fault.New(ErrLeftOut, "the rest was sent, but %d had to be left out; the first: %w", len(changing)+len(tree.Unreadable), first)
}

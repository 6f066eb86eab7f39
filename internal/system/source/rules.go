package source

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/bmatcuk/doublestar/v4"

	"downpour/internal/base/fault"
)

// maxPriorities is the most classes that fit an entry's Class beside the last.
const maxPriorities = math.MaxUint8

// A glob matches paths as rsync and gitignore do. Without a slash it matches a
// name at any depth. With one it matches the path, with or without the top-level
// name. A trailing slash matches only folders.
type glob struct {
	text        string // as it was given
	pattern     string
	anyDepth    bool
	onlyFolders bool
	class       uint8 // of a priority
	matched     atomic.Bool
}

func newGlob(flag, text string) (*glob, error) {
	g := &glob{text: fmt.Sprintf("%s %q", flag, text)}
	g.pattern, g.onlyFolders = strings.CutSuffix(text, "/")
	g.anyDepth = !strings.Contains(g.pattern, "/")
	g.pattern = strings.TrimPrefix(strings.TrimPrefix(g.pattern, "./"), "/")
	if g.pattern == "" || !doublestar.ValidatePattern(g.pattern) {
		return nil, fault.New(ErrUsage, "%s is not a valid glob", g.text)
	}
	if strings.HasSuffix(g.pattern, "/**") {
		g.pattern += "/*" // what a folder holds, and not the folder
	}
	return g, nil
}

func (g *glob) match(path string, folder bool) bool {
	if g.onlyFolders && !folder {
		return false
	}
	var ok bool
	if g.anyDepth {
		ok = doublestar.MatchUnvalidated(g.pattern, path[strings.LastIndexByte(path, '/')+1:])
	} else {
		_, rest, nested := strings.Cut(path, "/")
		ok = doublestar.MatchUnvalidated(g.pattern, path) || nested && doublestar.MatchUnvalidated(g.pattern, rest)
	}
	if ok {
		g.matched.Store(true)
	}
	return ok
}

// rules choose and rank entries. They are safe for concurrent use.
type rules struct {
	exclude, priorities []*glob
	fractions           []float64 // for each class, as in Tree
}

func newRules(exclude []string, priorities []Priority) (*rules, error) {
	r := &rules{}
	for _, text := range exclude {
		g, err := newGlob("--exclude", text)
		if err != nil {
			return nil, err
		}
		r.exclude = append(r.exclude, g)
	}
	for _, p := range priorities {
		if valid := p.Fraction > 0 && p.Fraction <= 1; !valid {
			return nil, fault.New(ErrUsage, "the fraction of --priority %q must be above 0 and at most 1", p.Glob)
		}
		r.fractions = append(r.fractions, p.Fraction)
	}
	slices.Sort(r.fractions)
	if r.fractions = slices.Compact(r.fractions); len(r.fractions) > maxPriorities {
		return nil, fault.New(ErrUsage, "--priority takes at most %d different fractions", maxPriorities)
	}
	for _, p := range priorities {
		g, err := newGlob("--priority", p.Glob)
		if err != nil {
			return nil, err
		}
		g.class = uint8(slices.Index(r.fractions, p.Fraction))
		r.priorities = append(r.priorities, g)
	}
	r.fractions = append(r.fractions, 0)
	return r, nil
}

func (r *rules) lastClass() uint8 { return uint8(len(r.fractions) - 1) }

// excludes reports whether a path is excluded. It tries every glob, even after a match, so that none
// is wrongly reported as matching nothing.
func (r *rules) excludes(path string, folder bool) bool {
	excluded := false
	for _, g := range r.exclude {
		excluded = g.match(path, folder) || excluded
	}
	return excluded
}

// class ranks an entry that lies in a folder of the class inherited.
func (r *rules) class(path string, folder bool, inherited uint8) uint8 {
	class := inherited
	for _, g := range r.priorities {
		if g.match(path, folder) {
			class = min(class, g.class)
		}
	}
	return class
}

// unmatched returns a warning for each glob that has matched nothing so far.
func (r *rules) unmatched() []string {
	var warnings []string
	for _, g := range slices.Concat(r.exclude, r.priorities) {
		if !g.matched.Load() {
			warnings = append(warnings, g.text+" matches nothing")
		}
	}
	return warnings
}

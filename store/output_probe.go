package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// Every file system holds this much, so a probe asks only about more.
const (
	sureName = 14  // bytes in a name, as POSIX demands
	surePath = 128 // bytes in a path below Out: half of what POSIX demands for a whole one
	sureSize = math.MaxInt32
)

// plainName is a name that every file system holds.
const plainName = "a"

// errRenamed stands for the refusal of a file system that silently stores another name.
var errRenamed = fmt.Errorf("the name is changed: %w", syscall.EINVAL)

// A probe finds out what a file system can hold, by trying it in a scratch folder.
// It remembers what has worked, so most listings need only a few tries. Its methods
// return why a thing cannot be held, or "" if it can. It is for one goroutine.
type probe struct {
	at           *disk.Cursor
	parent, name string    // where the scratch folder is made, below the cursor's base
	dir          *disk.Dir // the scratch folder, from the first try on
	parentMTime  int64     // from before the scratch folder was made
	forbidden    bool      // the scratch folder may not be made, so nothing can be found out

	characters           map[rune]bool // whether each is allowed in a name
	nameBytes, nameRunes int           // the most that a name has had
	path, target         int           // the longest that have worked
	size                 int64         // the largest that has worked
	pathIsLimit          bool
	noLinks              string // the cause, once it is known
}

func newProbe(base *disk.Dir, parent, name string) *probe {
	return &probe{
		at: disk.NewCursor(base), parent: parent, name: name, characters: map[rune]bool{},
		nameBytes: sureName, nameRunes: sureName, path: surePath, size: sureSize,
	}
}

// close removes the scratch folder. If that lay in one of the user's folders, it puts that folder's mtime back.
func (p *probe) close() error {
	defer p.at.Close()
	if p.dir == nil {
		return nil
	}
	p.dir.Close()
	parent, err := p.at.Enter(p.parent)
	if p.dir = nil; err != nil {
		return err
	}
	if err := parent.RemoveAll(p.name); err != nil || p.parent == "" {
		return err
	}
	return disk.Optional(parent.Touch(".", p.parentMTime))
}

func (p *probe) open() error {
	parent, err := p.at.Enter(p.parent)
	var info fs.FileInfo
	if err == nil {
		info, err = parent.Lstat(".")
	}
	if err == nil {
		p.parentMTime = info.ModTime().UnixNano()
		err = parent.RemoveAll(p.name) // a crash may have left one
	}
	if err == nil {
		p.dir, err = parent.MakeSub(p.name, disk.OwnerAll)
	}
	if p.forbidden = errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS); p.forbidden {
		return nil
	}
	return err
}

// ask runs one try in the scratch folder, and tells a refusal from a failure.
func (p *probe) ask(try func() error) (refusal, err error) {
	if p.dir == nil && !p.forbidden {
		err = p.open()
	}
	if p.dir == nil {
		return nil, err
	}
	if err = try(); !disk.IsRefusal(err) {
		return nil, err
	}
	return err, p.tryName(plainName) // if this fails too, the fault lies elsewhere
}

func (p *probe) create(name string, use func(*disk.File) error) error {
	return p.dir.With(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, use)
}

func leaveEmpty(*disk.File) error { return nil }

func (p *probe) tryName(name string) error {
	if err := p.create(name, leaveEmpty); err != nil {
		return err
	}
	names, err := p.dir.Names(0)
	if err == nil && !slices.ContainsFunc(names, func(stored string) bool { return foldName(stored) == foldName(name) }) {
		err = errRenamed
	}
	return cmp.Or(p.dir.Remove(name), err)
}

func (p *probe) askName(name string) (refusal, err error) {
	return p.ask(func() error { return p.tryName(name) })
}

// fault returns why an entry cannot be held. path is the entry's, from the scratch folder's parent on.
func (p *probe) fault(e *index.Entry, path string) (cause string, err error) {
	if cause, err = p.nameFault(path[strings.LastIndexByte(path, '/')+1:]); cause != "" || err != nil {
		return cause, err
	}
	if cause, err = p.pathFault(len(path)); cause != "" || err != nil {
		return cause, err
	}
	if e.Kind == index.Symlink {
		return p.linkFault(e.Target)
	}
	return p.sizeFault(e.Size)
}

func (p *probe) isUntried(r rune) bool { return !isPortable(r) && !p.characters[r] }

func (p *probe) nameFault(name string) (cause string, err error) {
	runes := utf8.RuneCountInString(name)
	if len(name) <= p.nameBytes && runes <= p.nameRunes && !strings.ContainsFunc(name, p.isUntried) && !hasOddShape(name) {
		return "", nil
	}
	refusal, err := p.askName(name)
	if err != nil {
		return "", err
	} else if refusal != nil {
		return p.explainName(name, refusal)
	}
	p.nameBytes, p.nameRunes = max(p.nameBytes, len(name)), max(p.nameRunes, runes)
	for _, r := range name {
		if r != utf8.RuneError { // it stands for any bytes that are not UTF-8
			p.characters[r] = true
		}
	}
	return "", nil
}

// explainName finds out what it is about a name that was refused, since the error seldom tells.
func (p *probe) explainName(name string, refusal error) (cause string, err error) {
	const tooLong = "it allows no name that long"
	if disk.IsTooLong(refusal) {
		return tooLong, nil
	}
	if !utf8.ValidString(name) {
		if refusal, err := p.askName(strings.ToValidUTF8(name, plainName)); refusal == nil || err != nil {
			return "it allows only names in UTF-8", err
		}
	}
	for _, r := range name {
		if _, tried := p.characters[r]; !tried && !isPortable(r) && r != utf8.RuneError {
			refusal, err := p.askName(plainName + string(r) + plainName)
			if p.characters[r] = refusal == nil; err != nil {
				return "", err
			}
		}
		if allowed, tried := p.characters[r]; tried && !allowed {
			return fmt.Sprintf("it allows no %q in a name", r), nil
		}
	}
	if refusal, err := p.askName(strings.Repeat(plainName, len(name))); refusal != nil || err != nil {
		return tooLong, err
	}
	return "it does not allow such a name", nil
}

func (p *probe) pathFault(length int) (cause string, err error) {
	if length > p.path && !p.pathIsLimit {
		if _, err := p.ask(func() error { return p.tryPath(2 * length) }); err != nil {
			return "", err
		}
	}
	if length > p.path && p.pathIsLimit {
		return "it allows no path that long", nil
	}
	return "", nil
}

// tryPath nests folders until their path has a length, or until it can grow no more.
func (p *probe) tryPath(length int) (err error) {
	at, step := disk.NewCursor(p.dir), strings.Repeat(plainName, sureName)
	defer func() {
		at.Close()
		err = cmp.Or(err, p.dir.RemoveAll(step))
	}()
	for path := step; len(path) < length+len(step) && !p.pathIsLimit; path += "/" + step {
		dir, name, err := at.Parent(path)
		if err != nil {
			return err
		}
		for ; name != ""; name = name[1:] {
			if err := dir.Mkdir(name, disk.OwnerAll); err == nil {
				break
			} else if !disk.IsRefusal(err) {
				return err
			}
			p.pathIsLimit = true
		}
		p.path = max(p.path, len(path)-len(step)+len(name))
	}
	return nil
}

func (p *probe) askLink(target string) (refusal, err error) {
	return p.ask(func() error {
		if err := p.dir.Symlink(target, plainName, 0); err != nil {
			return err
		}
		return p.dir.Remove(plainName)
	})
}

func (p *probe) linkFault(target string) (cause string, err error) {
	if len(target) <= p.target || p.noLinks != "" {
		return p.noLinks, nil
	}
	refusal, err := p.askLink(target)
	if refusal == nil || err != nil {
		p.target = len(target)
		return "", err
	}
	if ofAny, err := p.askLink("b"); ofAny != nil || err != nil {
		p.noLinks = "it allows no links" + inBrackets(ofAny)
		return p.noLinks, err
	}
	return "it allows no link with such a target" + inBrackets(refusal), nil
}

// inBrackets returns the system's own words for an error, if it has any.
func inBrackets(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return " (" + errno.Error() + ")"
	}
	return ""
}

func (p *probe) sizeFault(size int64) (cause string, err error) {
	if size <= p.size {
		return "", nil
	}
	fits := true
	_, err = p.ask(func() error {
		err := p.create(plainName, func(f *disk.File) (err error) { fits, err = f.CanGrowTo(size); return err })
		return cmp.Or(err, p.dir.Remove(plainName))
	})
	if !fits || err != nil {
		return "it allows no file that large", err
	}
	p.size = size
	return "", nil
}

// taken reports for each name whether the file system takes it for one that comes before it.
func (p *probe) taken(names []string) ([]bool, error) {
	taken := make([]bool, len(names))
	_, err := p.ask(func() (err error) {
		for i := 0; i < len(names) && err == nil; i++ {
			if err = p.create(names[i], leaveEmpty); errors.Is(err, fs.ErrExist) {
				taken[i], err = true, nil
			}
		}
		for _, name := range names {
			err = cmp.Or(err, p.dir.Remove(name))
		}
		return err
	})
	return taken, err
}

package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"downpour/internal/system/disk"
)

func (r *rig) succeed(c *content) outcome {
	r.Helper()
	o, err := r.try(c)
	must(r, err)
	return o
}

func TestOwnModesAreKeptWithoutOverwrite(t *testing.T) {
	r, data := newRig(t, Options{}), noise(1, 5)
	items := []item{folder("d").mode(0o777), file("d/new", data).mode(0o666), folder("d/made").mode(0o570)}
	for n := range 4 {
		items = append(items, file(fmt.Sprint("d/", n), data).mode(0o666))
		r.put(fmt.Sprint("d/", n), data)
		must(t, os.Chmod(r.path(fmt.Sprint("d/", n)), 0o600))
	}
	r.makeFolder("d", 0o700)
	c := newContent(items...)
	tr, _ := r.finish(c)
	must(t, errors.Join(tr.Recheck(), tr.Remove()))
	r.wantWarnings(`^kept the mode that was here for "d", "d/0", "d/1" and 2 more: --overwrite`)
	for name, mode := range map[string]fs.FileMode{"d": 0o700, "d/3": 0o600, "d/new": 0o666, "d/made": 0o570} {
		r.wantMode(name, mode)
	}
	r.receive(c.overwriting())
	r.wantWarnings()
}

func TestFoldersOfAnEarlierTryGetTheirModes(t *testing.T) {
	r := newRig(t, Options{})
	c := newContent(folder("d").mode(0o555), folder("d/e").mode(0o577), file("d/e/a", noise(1, 5)), file("d/z", noise(2, 5)).class(1))
	r.leaveOff(c, 0)
	r.receive(c)
	r.wantWarnings()
}

func TestReadOnlyFolderIsShutAgain(t *testing.T) {
	c := newContent(file("d/a", noise(1, 5)), file("d/z", noise(2, 5)).class(1))
	for name, end := range map[string]func(r *rig, tr *Transfer){
		"closed": func(r *rig, tr *Transfer) {
			must(r, tr.Close())
			r.wantMode("d", 0o550)
		},
		"killed": func(r *rig, tr *Transfer) {
			published := r.find("transfer-*/" + publishedFile)
			marks, err := os.ReadFile(published)
			must(r, errors.Join(err, tr.Close(), os.WriteFile(published, marks, 0o600)))
			r.makeFolder("d", 0o750) // both are as they were before the Close
		},
	} {
		t.Run(name, func(t *testing.T) {
			asNobody(t)
			r := newRig(t, Options{})
			r.makeFolder("d", 0o550)
			tr := r.start(c, 0)
			must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
			r.wantMode("d", 0o750)
			end(r, tr)
			r.succeed(c)
			r.wantMode("d", 0o550)
			r.wantWarnings(`kept the mode that was here for "d"`)
		})
	}
}

func TestFolderThatTheUserOpensBetweenTriesStaysOpen(t *testing.T) {
	c := newContent(file("d/a", noise(1, 5)), file("d/z", noise(2, 5)).class(1))
	for name, try := range map[string]func(r *rig){
		"interrupted": func(r *rig) { r.leaveOff(c, 0) },
		"finished": func(r *rig) {
			tr, _ := r.finish(c)
			must(r, tr.Close())
		},
	} {
		t.Run(name, func(t *testing.T) {
			asNobody(t)
			r := newRig(t, Options{})
			r.makeFolder("d", 0o550)
			try(r)
			r.makeFolder("d", 0o750)
			r.succeed(c)
			r.wantMode("d", 0o750)
		})
	}
}

func TestOtherHardLinksAreNotAltered(t *testing.T) {
	r, small, big := newRig(t, Options{}), noise(1, 5), noise(2, mib+1)
	names := []string{"big", "empty", "link", "small"}
	version := func(mtime int64, mode uint16) *content {
		return newContent(file("big", big).at(mtime), file("empty", nil).at(mtime), link("link", "big").at(mtime), file("small", small).mode(mode))
	}
	first, second := version(1e9, 0o644), version(2e9, 0o600)
	r.receive(first)
	snapshot := scratch(t)
	for _, name := range names {
		must(t, os.Link(r.path(name), filepath.Join(snapshot, name)))
	}
	if r.receive(first.overwriting()).changed {
		t.Error("files that are as listed were copied")
	}
	r.succeed(second)
	r.wantWarnings(`for "big", "empty", "link" and 1 more, which other hard links share`)
	wantNumbers(t, r.receive(second.overwriting()).fetched)
	r.wantWarnings()
	must(t, first.compare(snapshot))
	if info, err := os.Lstat(filepath.Join(snapshot, "link")); err != nil || info.ModTime().UnixNano() != 1e9 {
		t.Errorf("the link's other name has changed: %v, %v", info, err)
	}
}

func TestUnchangedLinkGetsItsTime(t *testing.T) {
	r := newRig(t, Options{})
	r.receive(newContent(link("l", "x").at(1e9)))
	if r.receive(newContent(link("l", "x").at(2e9))); r.stat("l").ModTime().UnixNano() != 2e9 {
		t.Errorf("the link has mtime %v", r.stat("l").ModTime())
	}
}

func TestRefusedModesAndTimesAreNamedOnce(t *testing.T) {
	c := newContent(folder("d").mode(0o555), file("d/big", noise(1, mib+1)), file("d/empty", nil), file("d/small", noise(2, 5)), link("l", "d"))
	for refused, warning := range map[disk.Op]string{
		disk.SetMode: `ignored the mode of "d", "d/big", "d/empty" and 1 more$`,
		disk.SetTime: `modification time of "d", "d/big", "d/empty" and 2 more$`,
	} {
		var o Options
		o.system = disk.System{Portable: true, Hook: func(op disk.Op, _ string) error {
			if op == refused {
				return syscall.EPERM
			}
			return nil
		}}
		r := newRig(t, o)
		tr, _ := r.finish(c)
		must(t, tr.Recheck())
		r.wantWarnings(warning)
		if _, err := sendStream(r, Offer{Name: "saved", Stream: true}, noise(1, 5)); err != nil || refused == disk.SetMode && len(r.warnings) != 1 {
			t.Errorf("a stream gave %v and the warnings %q", err, r.warnings)
		}
	}
}

func TestRoundedTimesAreNamed(t *testing.T) {
	r := newRig(t, Options{Out: oldFileSystem(t)})
	r.succeed(newContent(file("exact", noise(1, 5)).at(1e9), file("rounded", noise(2, 5))))
	r.wantWarnings(`rounded the modification time of "rounded"$`)
}

func TestSetuidIsNeverAddedNorTakenFromWhatIsListedWithIt(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)).mode(0o4755)).overwriting()
	r.receive(c)
	r.wantWarnings(`left off the setuid or setgid bit of "f"`)
	must(t, os.Chmod(r.path("f"), fs.ModeSetuid|0o700))
	r.succeed(c)
	r.wantMode("f", fs.ModeSetuid|0o755)
	r.wantWarnings()
	r.receive(newContent(file("f", noise(1, 5)).mode(0o755)).overwriting())
}

const someGroup, someUser = 4242, 4243

func (r *rig) makeShared(name string, user, group int) {
	r.Helper()
	r.makeFolder(name, 0o755)
	if err := os.Chown(r.path(name), user, group); err != nil {
		r.Skip("giving a folder away needs root:", err)
	}
	r.makeFolder(name, fs.ModeSetgid|0o775)
}

func (r *rig) wantGroup(want int, names ...string) {
	r.Helper()
	for _, name := range names {
		if got := int(r.stat(name).Sys().(*syscall.Stat_t).Gid); got != want {
			r.Errorf("%s has group %d, want %d", name, got, want)
		}
	}
}

func intoSharedFolder() (c *content, inside []string) {
	c = newContent(
		file("d/team/big", noise(1, mib+1)), file("d/team/new/f", noise(2, 5)), file("d/team/empty", nil), link("d/team/link", "big"),
		file("d/team/plain/f", noise(3, 5)), file("d/f", noise(4, 5)),
	)
	return c.overwriting(), []string{"d/team/big", "d/team/new", "d/team/new/f", "d/team/empty", "d/team/link"}
}

func TestNewEntriesGetTheGroupOfASetgidFolder(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r := newRig(t, o)
		r.makeFolder("d/team/plain", 0o755)
		r.makeShared("d/team", -1, someGroup)
		r.makeShared(".", -1, someGroup+1)
		c, inside := intoSharedFolder()
		r.leaveOff(c, 1)
		r.succeed(c)
		r.wantGroup(someGroup, inside...)
		r.wantGroup(os.Getegid(), "d/f", "d/team/plain/f")
		r.wantMode("d/team", fs.ModeSetgid|0o755)
		r.wantMode("d/team/new", fs.ModeSetgid|0o755)
		r.wantMode("d/team/plain", 0o755)
		r.wantWarnings()
		r.wantTidy()
	})
}

// outsiderRig makes the test run as the owner of the setgid folder d/team, who is not in its group.
// Linux lets such a user neither give a file that group, nor change the folder's mode without losing its setgid bit.
func outsiderRig(t *testing.T, mode fs.FileMode) *rig {
	r := newRig(t, Options{})
	r.makeShared("d/team", someUser, someGroup)
	r.makeFolder("d/team", fs.ModeSetgid|mode)
	must(t, errors.Join(os.Chmod(filepath.Dir(r.out), 0o755), os.Chown(r.out, someUser, -1), os.Chown(r.path("d"), someUser, -1)))
	onOwnThread()
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 0, someUser, 0); errno != 0 {
		t.Skip("cannot give up root's rights here:", errno)
	}
	t.Cleanup(func() { _, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, 0, 0, 0) }) // at worst the scratch folder stays
	return r
}

func TestSetgidFolderOfAUserOutsideItsGroup(t *testing.T) {
	r := outsiderRig(t, 0o775)
	c, inside := intoSharedFolder()
	r.succeed(c)
	r.wantGroup(someGroup, inside...)
	r.wantMode("d/team", fs.ModeSetgid|0o775)
	if must(t, wholeOrAbsent(r.out, c)); !strings.Contains(strings.Join(r.warnings, "\n"), `mode of "d/team"`) {
		t.Errorf("got the warnings %q", r.warnings)
	}
}

func TestNewFoldersGetTheirModesWhereSetgidCannotStay(t *testing.T) {
	r := outsiderRig(t, 0o755)
	r.succeed(newContent(folder("d/team/open").mode(0o777), folder("d/team/shut").mode(0o555), file("d/team/shut/f", noise(1, 5))))
	r.wantMode("d/team/open", 0o777)
	r.wantMode("d/team/shut", 0o555)
	r.wantGroup(someGroup, "d/team/open", "d/team/shut/f")
	r.wantWarnings()
}

func TestReadOnlySetgidFolderIsOpenedUpOnlyWithOverwrite(t *testing.T) {
	r, c := outsiderRig(t, 0o555), newContent(folder("d/team").mode(0o555), file("d/team/f", noise(1, 5)))
	_, err := r.try(c)
	wantIs(t, err, fs.ErrPermission)
	r.wantMode("d/team", fs.ModeSetgid|0o555)
	r.receive(c.overwriting())
	r.wantWarnings(`took the setgid bit off "d/team"`)
}

package compat

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

const (
	releaseCommit = "91b5572"
	// moduleRoot is the working tree, seen from this package.
	moduleRoot = "../../.."
	// buildDirVar passes the finished builds to a test that runs again in a network namespace.
	buildDirVar = "COMPAT_TEST_BUILD_DIR"
)

// A version is one of the two programs under test.
type version string

const (
	release version = "release"
	current version = "current"
)

// buildDir holds both programs and the release's source.
var buildDir = os.Getenv(buildDirVar)

func (v version) program() string { return filepath.Join(buildDir, string(v)) }

func (v version) source() string {
	if v == current {
		return moduleRoot
	}
	return filepath.Join(buildDir, "source")
}

func TestMain(m *testing.M) {
	inherited := buildDir != ""
	m.Run()
	if !inherited {
		os.RemoveAll(buildDir)
	}
}

// setUp makes t parallel, and builds both programs if no test has yet. Every
// top-level test that needs them calls it first.
func setUp(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("building the release takes too long for -short")
	}
	if runtime.GOOS == "windows" {
		t.Skip("a process cannot be sent an interrupt on Windows")
	}
	t.Parallel()
	if err := buildOnce(); errors.Is(err, errNoRelease) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
}

var errNoRelease = errors.New("the release cannot be read from the git history")

var buildOnce = sync.OnceValue(func() (err error) {
	if buildDir != "" {
		return nil
	}
	if _, err := toolOutput(moduleRoot, "git", "cat-file", "-e", releaseCommit+"^{commit}"); err != nil {
		return fmt.Errorf("%w: %w", errNoRelease, err)
	}
	if buildDir, err = os.MkdirTemp("", "downpour-compat-"); err != nil {
		return err
	}
	if err := extractRelease(); err != nil {
		return err
	}
	return errors.Join(build(release), build(current), dependOnWorkingTree(), os.Setenv(buildDirVar, buildDir))
})

func extractRelease() error {
	archive, err := toolOutput(moduleRoot, "git", "archive", "--format=zip", "-0", releaseCommit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(release.source(), files)
}

// noVersionStamp is a build flag. The release is built outside any repository.
const noVersionStamp = "-buildvcs=false"

func build(v version) error {
	_, err := toolOutput(v.source(), "go", "build", noVersionStamp, "-ldflags=-s -w", "-o", v.program(), "./cmd/downpour")
	return err
}

// dependOnWorkingTree reads every folder of the working tree. The go command
// notes what a test reads, but not what its child processes do, and would
// otherwise repeat a cached result after the program has changed.
func dependOnWorkingTree() error {
	return filepath.WalkDir(moduleRoot, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != moduleRoot && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
}

// toolOutput runs git or go in dir, and returns its standard output.
func toolOutput(dir, tool string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(tool, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return output, nil
}

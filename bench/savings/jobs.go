//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"downpour/bench/internal/rig"
)

// A job is a row of the table.
type job struct {
	name, title string
	// write makes what the receiver has before, and what is sent. Either is a file or a folder.
	write    func(ctx context.Context, before, after string) error
	uncached bool
}

const (
	toolsModule = "golang.org/x/tools"
	oldTools    = "v0.51.0"
	newTools    = "v0.52.0"
	randomSize  = 64 * rig.MiB
)

var jobs = []job{
	{name: "fresh", title: "The Go source tree, fresh", write: writeGoSource},
	{name: "tree", title: toolsModule + " from " + oldTools + " to " + newTools + ", as a tree", write: bothVersions(copyTree)},
	{name: "tar", title: toolsModule + ", the same update as one tar file", write: bothVersions(packTree)},
	{name: "shifted", title: "Six bytes put before a 64 MiB random file", write: writeShifted},
	{name: "renamed", title: "A 64 MiB random file, renamed in its folder", write: writeRenamed},
	{name: "image", title: "An ext4 image of Debian, after a package upgrade", write: writeImages},
}

func writeGoSource(ctx context.Context, _, after string) error {
	root, err := output(ctx, "go", "env", "GOROOT")
	if err != nil {
		return err
	}
	return copyTree(ctx, filepath.Join(strings.TrimSpace(root), "src"), after)
}

// bothVersions fetches the module twice, and stores each version in the given way.
func bothVersions(store func(ctx context.Context, from, to string) error) func(context.Context, string, string) error {
	return func(ctx context.Context, before, after string) error {
		for version, to := range map[string]string{oldTools: before, newTools: after} {
			// Inside a module, the command could change that module's go.sum.
			answer, err := output(ctx, "go", "-C", "/", "mod", "download", "-json", toolsModule+"@"+version)
			if err != nil {
				return err
			}
			var module struct{ Dir string }
			if err := json.Unmarshal([]byte(answer), &module); err != nil {
				return err
			}
			if err := store(ctx, module.Dir, to); err != nil {
				return err
			}
		}
		return nil
	}
}

func copyTree(_ context.Context, from, to string) error { return os.CopyFS(to, os.DirFS(from)) }

// packTree makes a reproducible archive, in which an unchanged file has an unchanged header.
func packTree(ctx context.Context, from, to string) error {
	_, err := output(ctx, "tar", "--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner", "-C", from, "-cf", to, ".")
	return err
}

func writeShifted(_ context.Context, before, after string) error {
	const prefix = "prefix"
	return errors.Join(rig.WriteFile(before, randomSize, rig.Random(1)),
		rig.WriteFile(after, int64(len(prefix))+randomSize, io.MultiReader(strings.NewReader(prefix), rig.Random(1))))
}

func writeRenamed(_ context.Context, before, after string) error {
	return errors.Join(rig.WriteFile(filepath.Join(before, "draft.bin"), randomSize, rig.Random(1)),
		rig.WriteFile(filepath.Join(after, "final.bin"), randomSize, rig.Random(1)))
}

// output runs a command, and returns what it printed.
func output(ctx context.Context, argv ...string) (string, error) {
	var out, complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = &out, &complaints
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", argv[0], err, &out, &complaints)
	}
	return out.String(), nil
}

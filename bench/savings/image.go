//go:build linux

package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

//go:embed image.sh
var imageScript string

// writeImages runs the script with mounts and processes of its own, so that none outlives it.
func writeImages(ctx context.Context, before, after string) error {
	scratch, err := temporaryFolder("", "savings-image-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	upgraded, err := output(ctx, "unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-c", imageScript, "image.sh", before, after, scratch)
	fmt.Fprint(os.Stderr, upgraded)
	return err
}

// ownImages is the image job for two files or devices that the user names.
func ownImages(oldImage, newImage string) job {
	return job{
		name: "image", title: filepath.Base(oldImage) + " to " + filepath.Base(newImage), uncached: true,
		write: func(ctx context.Context, before, after string) error {
			_, errOld := output(ctx, "cp", "--sparse=always", "--", oldImage, before)
			_, errNew := output(ctx, "cp", "--sparse=always", "--", newImage, after)
			return errors.Join(errOld, errNew)
		},
	}
}

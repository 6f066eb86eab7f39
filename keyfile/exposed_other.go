//go:build !unix

package keyfile

import "io/fs"

// exposed is false where mode bits say nothing about who has access.
func exposed(fs.FileInfo) bool { return false }

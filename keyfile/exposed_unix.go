//go:build unix

package keyfile

import (
	"io/fs"
	"syscall"
)

// exposed reports whether users other than the owner can read or change a file.
func exposed(info fs.FileInfo) bool {
	forbidden := fs.FileMode(0o077)
	// systemd hands a credential over as root:root 0440, with an ACL for the service.
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid == 0 && stat.Gid == 0 && info.Mode().Perm() == 0o440 {
		forbidden = 0
	}
	return info.Mode().IsRegular() && info.Mode()&forbidden != 0
}

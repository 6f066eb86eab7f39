//go:build darwin || freebsd

package disk

import "golang.org/x/sys/unix"

func neverCompresses(st *unix.Statfs_t) bool {
	switch unix.ByteSliceToString(st.Fstypename[:]) {
	case "apfs", "hfs", "ufs", "tmpfs", "msdos", "msdosfs", "exfat":
		return true
	}
	return false
}

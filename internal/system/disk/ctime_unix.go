//go:build unix && !darwin && !freebsd && !netbsd

package disk

import (
	"io/fs"
	"syscall"
)

func ctime(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Ctim.Nano() }

//go:build !linux

package disk

import (
	"errors"
	"os"
)

const openExclusive = 0 // these systems refuse to open a mounted disk for writing

const largeFile = 0 // these systems need no flag for a file beyond 2 GiB

func (*Dir) createAt(string, Content) (Version, error) { return Version{}, errNoFastPath }
func (*Dir) renameAt(string, *Dir, string, bool) error { return errNoFastPath }
func (*File) punch(int64, int) bool                    { return false }
func (*File) startWriteBack(int64, int)                {}
func (*File) prefetch(int64, int)                      {}
func (*File) dropCache()                               {}
func (*File) canSyncAll() bool                         { return false }
func syncAll(*os.File) error                           { return errors.ErrUnsupported }
func hasPlainBlocks(any) bool                          { return false }

// Unmap does nothing here: the system takes mapped pages back when it needs them.
func Unmap(uintptr, int64) {}

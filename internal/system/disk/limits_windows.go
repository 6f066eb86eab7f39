package disk

import (
	"math"
	"strings"

	"golang.org/x/sys/windows"
)

var (
	errTooLong    error = windows.ERROR_FILENAME_EXCED_RANGE
	otherRefusals       = []error{
		windows.ERROR_INVALID_NAME, windows.ERROR_INVALID_FUNCTION, windows.ERROR_INVALID_PARAMETER,
		windows.ERROR_PRIVILEGE_NOT_HELD, windows.ERROR_NOT_A_REPARSE_POINT,
	}
)

func (f *File) canGrowTo(size int64) bool {
	var name [windows.MAX_PATH + 1]uint16
	err := windows.GetVolumeInformationByHandle(windows.Handle(f.file.Fd()), nil, 0, nil, nil, nil, &name[0], uint32(len(name)))
	return err != nil || size <= math.MaxUint32 || !strings.HasPrefix(windows.UTF16ToString(name[:]), "FAT")
}

// isSMB need not ask, since Windows treats every file system as SMB does.
func (*Dir) isSMB() bool { return false }

package source

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// writableMount returns a folder at which a disk, or a partition or volume on it, is
// mounted read-write. It returns "" if it knows of none.
func writableMount(disk string) string {
	table, err := os.ReadFile("/proc/self/mountinfo")
	if number := deviceNumber(disk); err == nil && number != "" {
		return findWritableMount(string(table), "/sys/dev/block", number)
	}
	return ""
}

// deviceNumber returns a block device's MAJOR:MINOR, or "" for any other path.
func deviceNumber(path string) string {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFBLK {
		return ""
	}
	device := uint64(st.Rdev) //nolint:unconvert // it has 32 bits on some architectures
	return fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device))
}

// findWritableMount searches a table in the format of proc_pid_mountinfo(5). The folder
// devices has a link for each block device, named by its number.
func findWritableMount(table, devices, disk string) string {
	for line := range strings.Lines(table) {
		before, after, _ := strings.Cut(strings.TrimSpace(line), " - ")
		mount, fileSystem := strings.Split(before, " "), strings.Split(after, " ")
		if len(mount) < 5 || len(fileSystem) < 3 || !slices.Contains(strings.Split(fileSystem[2], ","), "rw") {
			continue
		}
		number, folder, source := mount[2], unescape(mount[4]), unescape(fileSystem[1])
		if strings.HasPrefix(source, "/dev/") && deviceNumber(source) != "" {
			number = deviceNumber(source) // Btrfs gives its mounts numbers that no device has
		}
		if number == disk || liesOn(filepath.Join(devices, number), disk) {
			return folder
		}
	}
	return ""
}

// liesOn reports whether the device with this folder in sysfs is the disk, a partition of it, or built on either.
func liesOn(device, disk string) bool {
	device, err := filepath.EvalSymlinks(device)
	if err != nil {
		return false
	}
	if number, _ := os.ReadFile(filepath.Join(device, "dev")); strings.TrimSpace(string(number)) == disk {
		return true
	}
	if _, err := os.Stat(filepath.Join(device, "partition")); err == nil {
		return liesOn(filepath.Dir(device), disk)
	}
	parts, _ := os.ReadDir(filepath.Join(device, "slaves")) // most devices have none
	return slices.ContainsFunc(parts, func(part os.DirEntry) bool { return liesOn(filepath.Join(device, "slaves", part.Name()), disk) })
}

// unescape decodes the octal escapes of the mount table.
func unescape(field string) string {
	if text, err := strconv.Unquote(`"` + field + `"`); err == nil {
		return text
	}
	return field
}

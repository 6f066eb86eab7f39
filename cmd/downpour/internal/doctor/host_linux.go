package doctor

import (
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The modes of rp_filter.
const strictFilter, looseFilter = 1, 2

// sysctl returns a number under /proc/sys, or 0 if there is none.
func sysctl(path string) int {
	text, _ := os.ReadFile("/proc/sys/" + path)
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}

func bufferLimit() int { return sysctl("net/core/rmem_max") }

func examineDevice(ifi net.Interface) device {
	d := device{Interface: ifi}
	if ifi.Flags&net.FlagLoopback != 0 {
		return d
	}
	_, err := os.Stat("/sys/class/net/" + ifi.Name + "/wireless")
	d.wireless = err == nil
	// A virtual interface has no driver to merge packets, and takes them as they are handed over.
	if _, err := os.Stat("/sys/class/net/" + ifi.Name + "/device"); err == nil && !d.wireless {
		d.noChecksums, d.noGRO = featureOff(ifi.Name, unix.ETHTOOL_GTXCSUM), featureOff(ifi.Name, unix.ETHTOOL_GGRO)
	}
	switch exits := defaultRoutes(); max(sysctl("net/ipv4/conf/all/rp_filter"), sysctl("net/ipv4/conf/"+ifi.Name+"/rp_filter")) {
	case strictFilter:
		d.filtersSources = !slices.Contains(exits, ifi.Name)
	case looseFilter:
		d.filtersSources = len(exits) == 0
	}
	return d
}

// defaultRoutes returns the interfaces that have an IPv4 default route.
func defaultRoutes() (names []string) {
	const nameColumn, maskColumn = 0, 7
	table, _ := os.ReadFile("/proc/net/route")
	for line := range strings.Lines(string(table)) {
		if columns := strings.Fields(line); len(columns) > maskColumn && columns[maskColumn] == "00000000" {
			names = append(names, columns[nameColumn])
		}
	}
	return names
}

// featureOff reports whether an interface is known to have an ethtool feature off.
func featureOff(name string, get uint32) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	type ethtoolValue struct{ command, value uint32 }
	request := struct { // an ifreq
		name [unix.IFNAMSIZ]byte
		data *ethtoolValue
		_    [24]byte // the rest of its union
	}{data: &ethtoolValue{command: get}}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	return errno == 0 && request.data.value == 0
}

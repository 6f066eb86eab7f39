//go:build !linux

package doctor

import "net"

func bufferLimit() int { return 0 }

func examineDevice(ifi net.Interface) device { return device{Interface: ifi} }

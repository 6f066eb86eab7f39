package receiver

import (
	"encoding/binary"
	"net"
	"os"
	"path/filepath"

	"downpour/internal/protocol/index"
)

func hostName() string {
	name, _ := os.Hostname() // a receiver with no label still has an address
	return name
}

// lastingID returns the id by which a sender knows this receiver across restarts.
// The store's random number is what tells receivers apart. The folder and the card's
// address are mixed in for hosts that were cloned with a half-finished store.
func lastingID(stored uint64, out string, ifindex int) uint64 {
	b := binary.BigEndian.AppendUint64(nil, stored)
	if path, err := filepath.Abs(out); err == nil {
		b = append(b, path...)
	}
	if card, err := net.InterfaceByIndex(ifindex); err == nil {
		b = append(b, card.HardwareAddr...)
	}
	sum := index.Sum(b)
	return binary.BigEndian.Uint64(sum[:])
}

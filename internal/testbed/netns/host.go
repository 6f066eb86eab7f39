package netns

import (
	"net"
	"testing"
)

// A Host is a second namespace, at the far end of one or more cables.
type Host struct{ namespace string } // its path

// NewHost makes a host with only loopback, which lasts as long as the test.
func NewHost(t *testing.T) *Host {
	t.Helper()
	Run(t, "ip link show lo") // refuses to go on outside a namespace
	h := &Host{newNamespace(t)}
	h.Do(t, func() { Run(t, "ip link set lo up") })
	return h
}

// Plug moves the far end of a cable to h, and gives it addresses.
func (h *Host) Plug(t *testing.T, farEnd string, prefixes ...string) {
	t.Helper()
	Run(t, "ip link set "+farEnd+" netns "+h.namespace)
	h.Do(t, func() { configure(t, farEnd, prefixes) })
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, ifi := range interfaces { // the near end lost its carrier for a moment
		Run(t, "ip link show "+ifi.Name)
	}
}

// Do calls f on the host. Sockets that f opens and programs that it starts stay
// there. Goroutines that it starts do not.
func (h *Host) Do(t *testing.T, f func()) {
	t.Helper()
	visit(t, h.namespace, f)
}

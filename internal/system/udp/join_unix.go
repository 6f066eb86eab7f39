//go:build unix

package udp

import (
	"net"
	"net/netip"
)

// joinSource joins group on l for one sender.
func joinSource(conn *net.UDPConn, l link, group, source netip.Addr) error {
	return groupOptionsOf(conn, group).JoinSourceSpecificGroup(l.asInterface(), udpAddr(group), udpAddr(source))
}

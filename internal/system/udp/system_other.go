//go:build !linux

package udp

import (
	"errors"
	"net"
	"net/netip"
)

const (
	hasBatchSocket      = false
	joinsAcrossFamilies = false
)

func newBatchSocket(*net.UDPConn, *Conn, Options) (socket, error) {
	return nil, errors.ErrUnsupported
}

func (*role) bindGroup(uint16) (*net.UDPConn, error) { return nil, errors.ErrUnsupported }

func watchLinks(changed func()) (stop func()) { return pollLinks(changed) }

// hearAllGroups fails, because here a socket hears only the groups that it has joined itself.
func hearAllGroups(*net.UDPConn, netip.Addr) error { return errors.ErrUnsupported }

func unboundSocket(netip.Addr) (*net.UDPConn, error) { return nil, errors.ErrUnsupported }

// membershipFix knows of no command here.
func membershipFix(netip.Addr) string { return "" }

// multicastRoute knows of no route here, so a group is sent to on every suitable interface.
func multicastRoute(netip.Addr) int { return 0 }

// pathMTU knows only the first hop here.
func pathMTU(via path, all links) int {
	if via.ifindex != 0 {
		return all.numbered(via.ifindex).mtu
	}
	return all.routedLink(via.to).mtu
}

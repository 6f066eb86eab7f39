package udp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// DefaultPort is used when an address has no port.
	DefaultPort = 7777
	// DefaultGroup is used when no address is given.
	DefaultGroup = "239.255.77.77:7777"
)

// lookupTimeout keeps a dead name server from becoming a silent wait.
const lookupTimeout = 5 * time.Second

// HeaderSize returns the bytes that IP and UDP add to a packet for a.
func HeaderSize(a netip.Addr) int {
	const udp, ip4, ip6 = 8, 20, 40
	if a.Unmap().Is4() {
		return ip4 + udp
	}
	return ip6 + udp
}

// resolve returns every address that addr stands for, IPv4 first.
func resolve(addr string, defaultPort uint16) (candidates, error) {
	host, port, err := splitHostPort(strings.TrimSpace(addr), defaultPort)
	var ips []netip.Addr
	if err == nil {
		ips, err = lookup(host)
	}
	if err != nil {
		return nil, fmt.Errorf("bad address %q: %w", addr, err)
	}
	var found candidates
	for _, ip := range ips {
		if a := netip.AddrPortFrom(ip.Unmap(), port); !slices.Contains(found, a) {
			found = append(found, a)
		}
	}
	slices.SortStableFunc(found, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return found, nil
}

func splitHostPort(addr string, defaultPort uint16) (string, uint16, error) {
	if _, err := strconv.ParseUint(addr, 10, 16); err == nil {
		return "", 0, fmt.Errorf("a port alone is written :%s", addr)
	}
	if _, err := netip.ParseAddr(addr); err == nil || addr != "" && !strings.Contains(addr, ":") {
		return addr, defaultPort, nil
	}
	if strings.HasSuffix(addr, "]") {
		addr += ":" + strconv.Itoa(int(defaultPort))
	}
	host, digits, err := net.SplitHostPort(addr)
	if err != nil || strings.Contains(addr, "/") {
		return "", 0, fmt.Errorf("write HOST:PORT, [IPV6]:PORT or :PORT, such as %s", DefaultGroup)
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("the port must be a number up to 65535, not %q", digits)
	}
	return host, uint16(port), nil
}

// lookupName is a variable so that a test can have names of its own.
var lookupName = net.DefaultResolver.LookupNetIP

func lookup(host string) ([]netip.Addr, error) {
	if host == "" {
		return []netip.Addr{netip.IPv6Unspecified()}, nil
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	if strings.Trim(host, "0123456789.") == "" || strings.ContainsAny(host, ":/%[] ") {
		return nil, fmt.Errorf("%q is neither an IP address nor a host name", host)
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	ips, err := lookupName(ctx, "ip", host)
	if err != nil || len(ips) == 0 {
		return nil, fmt.Errorf("cannot find the host %q: check its spelling, or give its IP address", host)
	}
	return ips, nil
}

// unmap writes an IPv4 address the one way that this package compares it.
func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

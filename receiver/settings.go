package receiver

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"downpour/internal/base/addrspace"
	"downpour/internal/base/fault"
	"downpour/internal/protocol/seal"
	"downpour/internal/system/udp"
)

// minMemory is the least that leaves room for a few blocks beside the runtime.
const minMemory = 16 << 20

// settings are Options that have been checked and given their defaults.
type settings struct {
	Options
	subscribe bool
	// address is where to listen, or where to pull from.
	address netip.AddrPort
	// fallbacks are the other addresses of the host to pull from.
	fallbacks []netip.AddrPort
	source    netip.Addr
	// patience bounds the wait for a first sender, if it is not 0.
	patience time.Duration
}

func newSettings(o Options, subscribe bool) (settings, error) {
	s := settings{Options: o, subscribe: subscribe}
	problem := s.problem()
	if problem == "" {
		problem = s.resolve()
	}
	if problem != "" {
		return s, fault.New(ErrOptions, "%s", problem)
	}
	if !subscribe {
		s.patience = o.Timeout
	}
	s.Overwrite = o.Overwrite || subscribe
	s.Out = cmp.Or(o.Out, ".")
	s.Label = cmp.Or(o.Label, hostName())
	s.Timeout = cmp.Or(o.Timeout, DefaultTimeout)
	s.Memory = min(cmp.Or(o.Memory, DefaultMemory), addrspace.MaxMemory)
	return s, nil
}

// problem returns what is wrong with the options, or "".
func (s *settings) problem() string {
	badSigner := func(k ed25519.PublicKey) bool { return len(k) != ed25519.PublicKeySize }
	switch {
	case s.From != "" && (s.Listen != "" || s.Source != ""):
		return "give either an address to listen on or --from"
	case s.subscribe && (s.From != "" || s.Writer != nil):
		return "a subscriber listens and writes to a folder: it can neither pull nor write to a pipe"
	case s.Receipts && !s.subscribe:
		return "only a subscriber keeps receipts"
	case s.Writer != nil && (s.Out != "" || s.State != ""):
		return "a receiver that writes to a pipe has no output folder and keeps no state"
	case s.Timeout < 0 || s.MaxSize < 0:
		return "--timeout and --max-size cannot be negative"
	case s.Memory != 0 && s.Memory < minMemory:
		return fmt.Sprintf("--memory must be at least %d MiB", minMemory>>20)
	case s.Key != nil && len(s.Key) != seal.KeySize:
		return fmt.Sprintf("a group key has %d bytes", seal.KeySize)
	case slices.ContainsFunc(s.Trust, badSigner):
		return "a trusted signer is not an Ed25519 public key"
	}
	return ""
}

// resolve reads the addresses, and returns what is wrong with them, or "".
func (s *settings) resolve() string {
	var err error
	if s.source, err = netip.ParseAddr(s.Source); err != nil && s.Source != "" {
		return fmt.Sprintf("--source %q is not an IP address", s.Source)
	}
	if s.address, s.fallbacks, err = s.lookUp(); err != nil {
		return err.Error()
	}
	if a := s.address.Addr(); s.From != "" && (a.IsMulticast() || a.IsUnspecified()) {
		return fmt.Sprintf("cannot pull from %q: give the sender's HOST:PORT", s.From)
	}
	if s.Source != "" && !s.address.Addr().IsMulticast() {
		return "--source goes with a multicast group"
	}
	return ""
}

func (s *settings) lookUp() (first netip.AddrPort, others []netip.AddrPort, err error) {
	o := udp.Options{Interface: s.Interface, Source: s.source}
	if s.From == "" {
		first, err = udp.ResolveLocal(s.Listen, o)
		return first, nil, err
	}
	found, err := udp.Resolve(s.From, o)
	if err != nil {
		return first, nil, err
	}
	return found[0], found[1:], nil
}

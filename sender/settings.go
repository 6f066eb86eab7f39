package sender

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
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/rate"
)

// maxPlannedLoss is the highest Options.Loss.
const maxPlannedLoss = 0.99

// minMemory is the least memory that leaves room for a few blocks beside the runtime.
const minMemory = 16 << 20

// minRate is the least rate at which announcements come often enough that a receiver does not time out.
const minRate rate.Rate = 8000

// settings are Options that have been checked and given their defaults.
type settings struct {
	Options
	// addresses are the destinations, or the one that is served.
	addresses []netip.AddrPort
	// fallbacks are the other addresses of the destinations that were given by name.
	fallbacks map[netip.AddrPort][]netip.AddrPort
	// hosts has each destination that is not a group, as it was written in Options.To.
	hosts map[netip.AddrPort]string
	// patience is Options.Timeout without its default. Unless it is 0, it bounds the wait for receivers.
	patience time.Duration
}

func newSettings(o Options) (settings, error) {
	o.OneWay = o.OneWay || o.Loop
	if problem := o.problem(); problem != "" {
		return settings{}, fault.New(ErrOptions, "%s", problem)
	}
	s := settings{Options: o, patience: o.Timeout, hosts: map[netip.AddrPort]string{}}
	s.Timeout = cmp.Or(o.Timeout, DefaultTimeout)
	s.Memory = min(cmp.Or(o.Memory, DefaultMemory), addrspace.MaxMemory)
	s.Loss = max(cmp.Or(o.Loss, DefaultLoss), 0)
	s.Burst = max(cmp.Or(o.Burst, DefaultBurst), 0)
	switch {
	case o.Loop:
		s.Settle = max(cmp.Or(o.Settle, DefaultSettle), 0)
	case o.Serve == "" || o.Settle < 0:
		s.Settle = 0
	}

	names := o.To
	if len(names) == 0 {
		names = []string{o.Serve}
	}
	s.fallbacks = map[netip.AddrPort][]netip.AddrPort{}
	for _, name := range names {
		address, err := s.resolve(name)
		switch {
		case err != nil:
			return s, fault.New(ErrOptions, "%w", err)
		case o.Serve != "" && address.Addr().IsMulticast():
			return s, fault.New(ErrOptions, "cannot serve on the group %s: give :PORT or an address of this host", name)
		case o.Serve == "" && (address.Addr().IsUnspecified() || address.Port() == 0):
			return s, fault.New(ErrOptions, "cannot send to %q: give GROUP:PORT or HOST:PORT", name)
		case !slices.Contains(s.addresses, address):
			s.addresses = append(s.addresses, address)
			if o.Serve == "" && !address.Addr().IsMulticast() {
				s.hosts[address] = name
			}
		}
	}
	return s, nil
}

// resolve returns the address to use first for a name, and records its fallbacks.
func (s *settings) resolve(name string) (netip.AddrPort, error) {
	o := udp.Options{Interface: s.Interface, Bind: s.Bind}
	if s.Serve != "" {
		return udp.ResolveLocal(name, o)
	}
	found, err := udp.Resolve(name, o)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if !s.OneWay && len(found) > 1 { // only an answer can show which address is right
		s.fallbacks[found[0]] = found[1:]
	}
	return found[0], nil
}

// problem returns what is wrong with the options, or "".
func (o *Options) problem() string {
	for _, r := range []rate.Rate{o.Rate, o.MaxRate} {
		if r != 0 && !(r >= minRate && r < 1e15) {
			return fmt.Sprintf("a rate of %v is out of range: the least is %v", r, minRate)
		}
	}
	for _, rule := range []struct {
		broken  bool
		problem string
	}{
		{o.Rate != 0 && o.MaxRate != 0, "--rate and --max-rate exclude each other"},
		{!(o.MinRate >= 0) || o.MaxRate != 0 && o.MinRate > o.MaxRate, "--min-rate must lie between 0 and --max-rate"},
		{o.Congestion != rate.Auto && o.Congestion != rate.UDT, "--congestion must be auto or udt"},
		{!slices.Contains([]CompressMode{"", CompressAuto, CompressAlways, CompressNever}, o.Compress), "--compress must be auto, always or never"},
		{o.OneWay && o.Rate == 0, "a one-way or looping sender hears nothing to find the rate by: give it --rate"},
		{o.OneWay && (o.Expect != 0 || o.Wait != 0), "a one-way or looping sender hears nothing, so it takes neither --expect nor --wait"},
		{o.Serve != "" && (o.OneWay || len(o.To) > 0 || o.Expect != 0 || o.Bind != ""),
			"a serving sender answers whoever pulls: --serve goes with none of --to, --bind, --expect, --one-way and --loop"},
		{!(o.Loss <= maxPlannedLoss), fmt.Sprintf("--loss must be at most %g%%", maxPlannedLoss*100)},
		{o.Expect < 0 || o.Expect > wire.MaxReceivers, fmt.Sprintf("--expect must be from 0 to %d", wire.MaxReceivers)},
		{o.Wait < 0 || o.Timeout < 0, "--wait and --timeout cannot be negative"},
		{o.MTU != 0 && o.MTU < wire.MinMTU, fmt.Sprintf("--mtu must be at least %d", wire.MinMTU)},
		{o.TTL < 0 || o.TTL > 255, "--ttl must be from 1 to 255"},
		{o.DSCP < 0 || o.DSCP > 63, "--dscp must be from 0 to 63"},
		{o.Memory != 0 && o.Memory < minMemory, fmt.Sprintf("--memory must be at least %d MiB", minMemory>>20)},
		{o.Key != nil && len(o.Key) != seal.KeySize, fmt.Sprintf("a group key has %d bytes", seal.KeySize)},
		{o.Signer != nil && len(o.Signer) != ed25519.PrivateKeySize, "the signer is not an Ed25519 private key"},
	} {
		if rule.broken {
			return rule.problem
		}
	}
	return ""
}

// rateConfig returns the rate settings of each destination.
func (s *settings) rateConfig() rate.Config {
	c := rate.Config{Algorithm: s.Congestion, Rate: s.Rate, Max: s.MaxRate, Min: s.MinRate}
	if s.Rate != 0 {
		c.Algorithm = rate.Fixed
	}
	return c
}

// nameOf returns what the user calls one of the addresses.
func (s *settings) nameOf(address netip.AddrPort) string {
	return cmp.Or(s.hosts[address], address.String())
}

// endless reports whether sending goes on until the context ends.
func (s *settings) endless() bool { return s.Loop || s.Serve != "" }

// completeOffer adds the start time, the mode and the signer's public key to an offer.
func (s *settings) completeOffer(o wire.Offer) wire.Offer {
	o.Start, o.OneWay, o.Loop = time.Now().UnixNano(), s.OneWay, s.Loop
	o.Compressed = s.OneWay && s.Compress == CompressAlways
	if s.Signer != nil {
		o.Signed = true
		copy(o.Signer[:], s.Signer[ed25519.SeedSize:])
	}
	return o
}

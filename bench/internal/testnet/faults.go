//go:build linux

package testnet

import (
	"fmt"
	"strings"
	"time"
)

// FrameBytes is a full Ethernet frame, as the rate limits count it.
const FrameBytes = 1514

const (
	nicQueue     = 200 * time.Millisecond
	policerBurst = 10 * time.Millisecond

	// Up to pairRate a limit's bucket holds one frame, so packet pairs spread as on
	// a real link. Above it, timers are too coarse, and the bucket holds fastBurst.
	pairRate  = 100
	oneFrame  = 1600
	fastBurst = 500 * time.Microsecond
)

// bytesIn returns how many bytes a rate in Mbit/s carries in d.
func bytesIn(mbit float64, d time.Duration) int64 { return int64(mbit * 1e6 / 8 * d.Seconds()) }

func (n *Network) addFaults() error {
	c := n.config
	if _, err := n.sh(hub, "nft -f - <<END\n"+c.ruleset()+"\nEND"); err != nil {
		return err
	}
	if err := n.limit(hub, Sender.String(), c.Back, c.Queue); err != nil {
		return err
	}
	if err := n.limit(hub, Host(c.Receivers).String(), c.Slow, c.Queue); err != nil {
		return err
	}
	return n.Scale(1)
}

// Scale sets the card and the path to a share of their configured rates.
func (n *Network) Scale(share float64) error {
	if err := n.limit(Sender, "eth0", n.config.NIC*share, nicQueue); err != nil {
		return err
	}
	return n.limit(hub, "neck", n.config.Path*share, n.config.Queue)
}

func (n *Network) limit(host Host, device string, mbit float64, queue time.Duration) error {
	if mbit == 0 {
		return nil
	}
	burst := int64(oneFrame)
	if mbit > pairRate {
		burst = bytesIn(mbit, fastBurst)
	}
	_, err := n.sh(host, fmt.Sprintf("tc qdisc replace dev %s root tbf rate %.0fbit burst %d limit %d",
		device, mbit*1e6, burst, bytesIn(mbit, queue)+burst))
	return err
}

// ruleset returns the nftables rules that count and lose packets. A multicast packet
// passes the forward hook once for each port, so each receiver's losses are its own.
func (c Config) ruleset() string {
	rules := []string{
		"add table bridge lab",
		"add counter bridge lab policed",
		"add counter bridge lab feedback",
		"add chain bridge lab forward { type filter hook forward priority 0; }",
		`add rule bridge lab forward iifname "r*" oifname != "r*" meta l4proto { udp, tcp } counter name feedback`,
	}
	drop := func(match string) {
		rules = append(rules, "add rule bridge lab forward meta l4proto { udp, tcp } "+match+" drop")
	}
	lose := func(port string, percent float64) {
		if percent > 0 {
			drop(fmt.Sprintf(`%s "r*" numgen random mod 100000 < %.0f`, port, percent*1000))
		}
	}
	lose("oifname", c.Loss)
	lose("iifname", c.BackLoss)
	if c.OneWay {
		drop(`oifname "s"`)
	}
	if c.Policer > 0 {
		rules = append(rules, c.policerRules()...)
	}
	return strings.Join(rules, "\n")
}

// policerRules count full frames rather than bytes, since nftables gives a limit
// on bytes a whole second's burst. Small packets pass, so that they do not count as full.
func (c Config) policerRules() []string {
	return []string{
		"add chain bridge lab entrance { type filter hook prerouting priority 0; }",
		fmt.Sprintf(`add rule bridge lab entrance iifname "s" meta length > %d `+
			`limit rate over %d/second burst %d packets counter name policed drop`,
			FrameBytes/2, max(1, bytesIn(c.Policer, time.Second)/FrameBytes), max(2, bytesIn(c.Policer, policerBurst)/FrameBytes)),
	}
}

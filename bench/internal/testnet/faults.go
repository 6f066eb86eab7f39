//go:build linux

package testnet

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// FrameBytes is a full Ethernet frame, as the rate limits count it.
const FrameBytes = 1514

const (
	nicQueue = 200 * time.Millisecond

	// A limit's bucket holds two frames, or limitBurst at its rate if that is more.
	// A smaller one loses a tenth of the rate to late timers.
	twoFrames  = 2*FrameBytes + 100
	limitBurst = 500 * time.Microsecond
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
	if c.Cloud {
		for _, h := range c.Hosts() {
			if err := errors.Join(n.limit(h, "eth0", c.NIC, nicQueue), n.limit(hub, h.String(), c.NIC, c.Queue)); err != nil {
				return err
			}
		}
	}
	if err := n.limit(hub, Host(c.Receivers).String(), c.Slow, c.Queue); err != nil {
		return err
	}
	return n.Scale(1)
}

// Spare exempts the packets that match an nftables expression from Loss and BackLoss.
func (n *Network) Spare(match string) error {
	_, err := n.sh(hub, "nft 'insert rule bridge lab loss "+match+" return'")
	return err
}

// Scale sets the card and the path to a share of their configured rates.
func (n *Network) Scale(share float64) error {
	if err := n.limit(Sender, "eth0", n.config.NIC*share, nicQueue); err != nil {
		return err
	}
	n.scale = share
	_, err := n.askDelayLine()
	return err
}

func (n *Network) limit(host Host, device string, mbit float64, queue time.Duration) error {
	if mbit == 0 {
		return nil
	}
	burst := max(twoFrames, bytesIn(mbit, limitBurst))
	_, err := n.sh(host, fmt.Sprintf("tc qdisc replace dev %s root tbf rate %.0fbit burst %d limit %d",
		device, mbit*1e6, burst, bytesIn(mbit, queue)+burst))
	return err
}

// ruleset returns the nftables rules that count and lose packets. A multicast packet
// passes the forward hook once for each port, so each receiver's losses are its own.
func (c Config) ruleset() string {
	rules := []string{
		"add table bridge lab",
		"add counter bridge lab feedback",
		"add chain bridge lab forward { type filter hook forward priority 0; }",
		`add rule bridge lab forward iifname "r*" oifname != "r*" meta l4proto { udp, tcp } counter name feedback`,
		"add chain bridge lab loss",
		"add rule bridge lab forward jump loss",
	}
	drop := func(chain, match string) {
		rules = append(rules, "add rule bridge lab "+chain+" meta l4proto { udp, tcp } "+match+" drop")
	}
	lose := func(port string, percent float64) {
		if percent > 0 {
			drop("loss", fmt.Sprintf(`%s "r*" numgen random mod 100000 < %.0f`, port, percent*1000))
		}
	}
	lose("oifname", c.Loss)
	lose("iifname", c.BackLoss)
	if c.OneWay {
		drop("forward", `oifname "s"`)
	}
	if c.Cloud {
		drop("forward", "ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00")
	}
	return strings.Join(rules, "\n")
}

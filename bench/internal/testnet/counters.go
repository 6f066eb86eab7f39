//go:build linux

package testnet

import (
	"encoding/json"
	"errors"
	"fmt"
)

// Counters are totals since the network was built.
type Counters struct {
	// Sent is the sender's bytes of Ethernet frames, and Arrived those that reached each host.
	Sent, SentPackets int64
	Arrived           map[Host]int64
	// Feedback is the IP bytes of UDP and TCP that the receivers sent towards the sender.
	Feedback int64
	// Dropped counts the packets that the path's queue and the policer
	// refused: the loss that a sender causes itself. Loss and BurstLoss are not in it.
	Dropped int64
	// CardDropped counts those that the sender's own card refused. They never left, and a sender can know it.
	CardDropped int64
	// Overrun counts those that the lab lost without meaning to, for want of CPU.
	Overrun int64
}

// Counters reads the counters. It fails if the delay or the noise has stopped.
func (n *Network) Counters() (Counters, error) {
	for _, p := range n.helpers {
		if p.Exited() {
			return Counters{}, errors.New("a part of the lab's network has stopped")
		}
	}
	c := Counters{Arrived: map[Host]int64{}}
	err := errors.Join(n.countPorts(&c), n.countDrops(&c), n.countRules(&c))
	return c, err
}

func (n *Network) countPorts(c *Counters) error {
	type totals struct{ Bytes, Packets, Dropped int64 }
	var ports []struct {
		Ifname  string
		Stats64 struct{ RX, TX totals }
	}
	if err := n.query(hub, "ip -json -stats link", &ports); err != nil {
		return err
	}
	hosts := map[string]Host{}
	for host := range n.namespaces {
		hosts[host.String()] = host
	}
	for _, port := range ports {
		host, ok := hosts[port.Ifname]
		if ok {
			c.Arrived[host] = port.Stats64.TX.Bytes
		}
		if ok && host == Sender {
			c.Sent, c.SentPackets = port.Stats64.RX.Bytes, port.Stats64.RX.Packets
		}
		c.Overrun += port.Stats64.TX.Dropped
	}
	return nil
}

func (n *Network) countDrops(c *Counters) (err error) {
	if c.Dropped, err = n.askDelayLine(); err != nil {
		return err
	}
	var card []struct{ Drops int64 }
	err = n.query(Sender, "tc -json -stats qdisc show dev eth0", &card)
	for _, queue := range card {
		c.CardDropped += queue.Drops
	}
	return err
}

func (n *Network) countRules(c *Counters) error {
	var list struct {
		Nftables []struct {
			Counter struct {
				Name  string
				Bytes int64
			}
		}
	}
	err := n.query(hub, "nft --json list counters", &list)
	for _, item := range list.Nftables {
		if item.Counter.Name == "feedback" {
			c.Feedback = item.Counter.Bytes
		}
	}
	return err
}

func (n *Network) query(host Host, command string, answer any) error {
	out, err := n.sh(host, command)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(out, answer); err != nil {
		return fmt.Errorf("%s: %w", command, err)
	}
	return nil
}

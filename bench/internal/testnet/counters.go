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
	// Dropped counts the packets that the path's queue and the policer refused.
	Dropped int64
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
	err := errors.Join(n.countPorts(&c), n.countQueue(&c), n.countRules(&c))
	return c, err
}

func (n *Network) countPorts(c *Counters) error {
	type direction struct{ Bytes, Packets, Dropped int64 }
	var ports []struct {
		Ifname  string
		Stats64 struct{ RX, TX direction }
	}
	if err := n.query("ip -json -stats link", &ports); err != nil {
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

func (n *Network) countQueue(c *Counters) error {
	var queues []struct {
		Dev   string
		Drops int64
	}
	err := n.query("tc -json -stats qdisc", &queues)
	for _, q := range queues {
		if q.Dev == "neck" {
			c.Dropped += q.Drops
		}
	}
	return err
}

func (n *Network) countRules(c *Counters) error {
	var list struct {
		Nftables []struct {
			Counter struct {
				Name           string
				Packets, Bytes int64
			}
		}
	}
	err := n.query("nft --json list counters", &list)
	for _, item := range list.Nftables {
		switch item.Counter.Name {
		case "policed":
			c.Dropped += item.Counter.Packets
		case "feedback":
			c.Feedback = item.Counter.Bytes
		}
	}
	return err
}

func (n *Network) query(command string, answer any) error {
	out, err := n.sh(hub, command)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(out, answer); err != nil {
		return fmt.Errorf("%s: %w", command, err)
	}
	return nil
}

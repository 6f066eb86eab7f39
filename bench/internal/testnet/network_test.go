//go:build linux

package testnet

import (
	"bytes"
	"errors"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	RunHelper()
	if len(os.Args) == 2 && os.Args[1] == probeWord {
		probeBuffers()
	}
	os.Exit(m.Run())
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func build(t *testing.T, c Config) *Network {
	for _, program := range []string{"ip", "nft", "ethtool", "sysctl"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skip(err)
		}
	}
	n, err := New(t.Context(), c)
	if errors.Is(err, os.ErrPermission) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(n.Close)
	return n
}

func address(h Host) *net.UDPAddr { return &net.UDPAddr{IP: net.ParseIP(h.Address()), Port: 9000} }

func listen(t *testing.T, n *Network, h Host) (conn *net.UDPConn) {
	must(t, elsewhere(func() (err error) {
		if err = enter(n.namespaces[h]); err == nil {
			conn, err = net.ListenUDP("udp4", address(h))
		}
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

var packet = bytes.Repeat([]byte{7}, 1400)

func send(t *testing.T, from *net.UDPConn, to Host) {
	_, err := from.WriteToUDP(packet, address(to))
	must(t, err)
}

// intact reads a packet, and reports whether it is the one that send sends.
func intact(t *testing.T, conn *net.UDPConn) bool {
	buf := make([]byte, FrameBytes)
	n, err := conn.Read(buf)
	must(t, err)
	return bytes.Equal(buf[:n], packet)
}

func TestDelayAndCounters(t *testing.T) {
	const rtt = 40 * time.Millisecond
	n := build(t, Config{Receivers: 2, RTT: rtt, Path: 10, Back: 10, Slow: 5, NIC: 100, Queue: rtt})
	sender, receiver := listen(t, n, Sender), listen(t, n, 2)
	must(t, n.Scale(0.5))
	for range 2 { // the first round includes ARP
		began := time.Now()
		send(t, sender, 2)
		there := intact(t, receiver)
		send(t, receiver, Sender)
		if back := intact(t, sender); !there || !back || time.Since(began) < rtt {
			t.Errorf("intact there %t and back %t, after %v", there, back, time.Since(began))
		}
	}
	c, err := n.Counters()
	must(t, err)
	const headers = 28 // IP and UDP
	if want := int64(2 * (headers + len(packet))); c.Feedback != want || min(c.Sent, c.Arrived[2], c.Arrived[Sender]) < want {
		t.Errorf("counters are %+v", c)
	}
}

func TestBottlenecksCountTheirDrops(t *testing.T) {
	for name, config := range map[string]Config{
		"queue":   {Receivers: 1, Path: 0.1, Queue: time.Millisecond},
		"card":    {Receivers: 1, NIC: 0.1},
		"policer": {Receivers: 1, Policer: 0.1},
	} {
		t.Run(name, func(t *testing.T) {
			n := build(t, config)
			sender := listen(t, n, Sender)
			listen(t, n, 1)
			for dropped := int64(0); dropped == 0; { // until the socket's deadline
				for range 20 {
					send(t, sender, 1)
				}
				c, err := n.Counters()
				must(t, err)
				dropped = c.Dropped
				if config.NIC > 0 {
					dropped = c.CardDropped
				}
			}
		})
	}
}

func TestSparedPacketsAreNotLost(t *testing.T) {
	n := build(t, Config{Receivers: 1, Loss: 99.999})
	sender, receiver := listen(t, n, Sender), listen(t, n, 1)
	must(t, n.Spare("udp dport 9000 @th,64,8 7"))
	for range 3 {
		_, err := sender.WriteToUDP([]byte("lost"), address(1))
		must(t, err)
	}
	send(t, sender, 1)
	for unspared := 1; !intact(t, receiver); unspared++ {
		if unspared == 3 {
			t.Fatal("the packets that were not spared arrived too")
		}
	}
}

func TestNoiseReachesTheSocket(t *testing.T) {
	n := build(t, Config{Receivers: 1, Noise: true})
	sender, receiver := listen(t, n, Sender), listen(t, n, 1)
	// The noise takes a moment to start. Without it, this ends at the socket's deadline.
	for spoiled := 0; spoiled < 20; time.Sleep(time.Millisecond) {
		send(t, sender, 1)
		for !intact(t, receiver) {
			spoiled++
		}
	}
}

func TestCloseEndsProcesses(t *testing.T) {
	n := build(t, Config{Receivers: 1, Loss: 5, BackLoss: 5, OneWay: true})
	failing, errFailing := n.Start(Sender, []string{"sh", "-c", "exit 3"}, os.Stderr)
	lasting, errLasting := n.Start(1, []string{"sleep", "60"}, os.Stderr)
	must(t, errFailing, errLasting)
	<-failing.Done()
	n.Close()
	if failing.Code != 3 || failing.PeakRSS == 0 || !lasting.Exited() || lasting.Code != -1 {
		t.Errorf("got %+v and %+v", failing, lasting)
	}
}

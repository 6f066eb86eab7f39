package e2e

import (
	"context"
	"net"
	"os"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"downpour/internal/testbed/netns"
	"downpour/receiver"
	"downpour/sender"
)

// sendAsGiven and receiveAsGiven leave the choice of address and interface to the options.
func sendAsGiven(t *testing.T, path string, o sender.Options) *sending {
	return start(t, func(ctx context.Context, onEvent func(sender.Event)) (sender.Summary, error) {
		o.OnEvent = onEvent
		return sender.Send(ctx, []string{path}, o)
	})
}

func receiveAsGiven(t *testing.T, o receiver.Options) *receiving {
	return start(t, func(ctx context.Context, onEvent func(receiver.Event)) (receiver.Summary, error) {
		o.Out, o.OnEvent = t.TempDir(), onEvent
		return receiver.Receive(ctx, o)
	})
}

// resolveToLoopback gives every name the addresses 127.0.0.1 and ::1. It is for a test in a
// namespace, which has a process to itself.
func resolveToLoopback(t *testing.T) {
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { server.Close() })
	net.DefaultResolver.PreferGo = true
	net.DefaultResolver.Dial = func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", server.LocalAddr().String())
	}
	go func() {
		for query := make([]byte, 1500); ; {
			var m dnsmessage.Message
			n, from, err := server.ReadFrom(query)
			if err != nil || m.Unpack(query[:n]) != nil {
				return
			}
			answer := dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
				Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}},
			}
			if m.Questions[0].Type == dnsmessage.TypeAAAA {
				answer.Body = &dnsmessage.AAAAResource{AAAA: [16]byte{15: 1}}
			}
			m.Response, m.Answers = true, []dnsmessage.Resource{answer}
			if reply, err := m.Pack(); err == nil {
				_, _ = server.WriteTo(reply, from) // the resolver asks again
			}
		}
	}()
}

func TestNameReachesAPeerOnItsSecondFamily(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	netns.RequireIPv6(t)
	resolveToLoopback(t)
	path := file(t, 1, 100_000)
	r := receiveAsGiven(t, receiver.Options{Listen: "[::1]:7801"})
	await[receiver.Listening](r, 1)
	sendAsGiven(t, path, sender.Options{To: []string{"box.test:7801"}}).succeeds()
	r.succeeds()

	sendAsGiven(t, path, sender.Options{Serve: "[::1]:7802"})
	receiveAsGiven(t, receiver.Options{From: "box.test:7802"}).succeeds()
}

func TestReceiverSaysWhereItCannotJoin(t *testing.T) {
	if t.Parallel(); !netns.Enter(t) {
		return
	}
	r := receiveAsGiven(t, receiver.Options{})
	await[receiver.Listening](r, 1)
	must(t, os.WriteFile("/proc/sys/net/ipv4/igmp_max_memberships", []byte("0"), 0))
	netns.Cable(t, "eth1", "far1", "10.88.0.1/24")
	awaitNotice(r, "cannot join 239.255.77.77 on eth1")
}

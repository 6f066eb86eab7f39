package netns

import (
	"net"
	"slices"
	"testing"
	"time"
)

func TestEnterGivesOnlyItsOwnInterfaces(t *testing.T) {
	t.Run("a subtest (with.odd+name)", func(t *testing.T) {
		if !Enter(t) {
			return
		}
		interfaces, err := net.Interfaces()
		if err != nil {
			t.Fatal(err)
		}
		var running []string
		for _, ifi := range interfaces {
			if ifi.Flags&net.FlagRunning != 0 {
				running = append(running, ifi.Name)
			}
		}
		if slices.Sort(running); !slices.Equal(running, []string{Interface, FarEnd, "lo"}) {
			t.Errorf("running: %v", running)
		}
	})
}

func TestHostIsAcrossTheCable(t *testing.T) {
	if !Enter(t) {
		return
	}
	host := NewHost(t)
	host.Plug(t, FarEnd, "10.77.0.2/24")
	var far net.PacketConn
	var err error
	host.Do(t, func() { far, err = net.ListenPacket("udp", "10.77.0.2:9") })
	if err != nil {
		t.Fatal(err)
	}
	defer far.Close()
	near, err := net.Dial("udp", "10.77.0.2:9")
	if err != nil {
		t.Fatal(err)
	}
	defer near.Close()
	if _, err := near.Write([]byte("x")); err != nil {
		t.Fatal(err)
	}
	_ = far.SetReadDeadline(time.Now().Add(time.Minute))
	if _, from, err := far.ReadFrom(make([]byte, 1)); err != nil || from.(*net.UDPAddr).IP.String() != Addr {
		t.Errorf("read from %v: %v", from, err)
	}
}

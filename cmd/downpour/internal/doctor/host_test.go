package doctor

import (
	"net"
	"os"
	"path/filepath"
	"testing"

	"downpour/internal/system/udp"
)

func healthyHost() host {
	eth0 := net.Interface{Name: "eth0", MTU: 1500, Flags: net.FlagUp | net.FlagRunning | net.FlagMulticast}
	return host{
		system: "linux", addr: group, opened: true, devices: []device{{Interface: eth0}}, pathMTU: 1500,
		gso: true, gro: true, buffer: udp.WantedReceiveBuffer, bufferLimit: udp.WantedReceiveBuffer,
	}
}

func TestEachFaultOfAHostIsOneFinding(t *testing.T) {
	for _, c := range []struct {
		spoil func(*host)
		level Level
		text  string
	}{
		{func(h *host) { h.devices[0].Flags = 0 }, Problem, "sudo ip link set eth0 up"},
		{func(h *host) { h.devices[0].Flags &^= net.FlagRunning }, Problem, "no carrier"},
		{func(h *host) { h.devices[0].Flags |= net.FlagLoopback }, Problem, "no other interface"},
		{func(h *host) { h.devices[0].Flags &^= net.FlagMulticast }, Warning, "multicast on"},
		{func(h *host) { h.devices[0].wireless = true }, Warning, "wireless"},
		{func(h *host) { h.devices[0].noChecksums = true }, Warning, "ethtool -K eth0 tx on"},
		{func(h *host) { h.devices[0].noGRO = true }, Warning, "ethtool -K eth0 gro on"},
		{func(h *host) { h.devices = append(h.devices, h.devices[0]) }, Warning, "ip route add 239.255.77.77 dev eth0"},
		{func(h *host) { h.devices, h.addr = nil, there }, Problem, "no route to 10.0.0.2"},
		{func(h *host) { h.gro = false }, Warning, "Linux 5.0"},
		{func(h *host) { h.buffer = 208 << 10 }, Warning, "sysctl -w net.core.rmem_max=16777216"},
		{func(h *host) { h.bufferLimit = 208 << 10 }, Warning, "sysctl -w net.core.rmem_max=16777216"},
		{func(h *host) { h.buffer, h.system = 208<<10, "freebsd" }, Warning, "kern.ipc.maxsockbuf"},
		{func(h *host) { h.portTaken = true }, Warning, "port 7777 is taken"},
	} {
		h := healthyHost()
		c.spoil(&h)
		var r Report
		r.checkHost(h)
		if expectFinding(t, r, c.level, c.text); complaints(r) != 1 {
			t.Errorf("%q came with others: %+v", c.text, r.Findings)
		}
	}
}

func complaints(r Report) (n int) {
	for _, f := range r.Findings {
		if f.Level != OK {
			n++
		}
	}
	return n
}

func TestSpace(t *testing.T) {
	dir := t.TempDir()
	var r Report
	r.checkSpace(filepath.Join(dir, "not", "made", "yet"))
	if left, _ := os.ReadDir(dir); r.Failed() || len(left) > 0 {
		t.Errorf("found %+v, and left %v", r.Findings, left)
	}
	if r.checkSpace(os.DevNull); r.Failed() {
		t.Errorf("a device is taken for a folder: %+v", r.Findings)
	}
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	r.checkSpace(file)
	expectFinding(t, r, Problem, "cannot write to "+file)

	r.judgeSpace("out", 1<<20)
	expectFinding(t, r, Warning, "only 1 MiB free")
	r.Senders = []Peer{{Bytes: 3 << 30}}
	r.judgeSpace("out", 2<<30)
	expectFinding(t, r, Warning, "a sender offers 3 GiB")
}

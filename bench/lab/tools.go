//go:build linux

package main

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"downpour/bench/internal/testnet"
)

const (
	group       = "239.255.77.77"
	payloadName = "payload"

	// Peers are told this share of the link's rate, which is what their headers leave.
	peerShare = 0.93
	normShare = 0.96
	// oneWayShare leaves room for the Ethernet header, which --rate does not count.
	oneWayShare = 0.98
)

// A job is one transfer of the payload.
type job struct {
	bench    *bench
	scenario scenario
	hosts    []testnet.Host
}

// target is where the sender sends.
func (j job) target() string {
	if len(j.hosts) > 1 {
		return group
	}
	return j.hosts[0].Address()
}

func (j job) toldKbit() int { return int(j.scenario.mbit() * 1000 * peerShare) }

// toldRTT is in seconds.
func (j job) toldRTT() float64 { return max(j.scenario.RTT.Seconds(), 0.01) }

func (j job) copyAt(h testnet.Host) string { return filepath.Join(j.bench.out(h), payloadName) }

// commands are what a tool runs on the hosts.
type commands struct {
	send    []string
	receive func(testnet.Host) []string
	daemon  bool     // the receivers do not exit
	asUser  bool     // without root, and with small socket buffers
	prepare []string // runs on the sender before the clock starts
	spare   string   // an nftables match for packets that must not be lost
}

// A tool is a program with its flags. Peers get tuned flags, and the link's rate
// where they take one. Downpour gets neither, unless it is sending one way.
type tool struct {
	name, title string
	family      string // what it needs: see job.check
	commands    func(job) commands
}

var tools = []tool{
	{"downpour", "Downpour", "downpour", downpour()},
	{"downpour-udt", "Downpour, --congestion udt", "downpour", downpour("--congestion", "udt")},
	{"downpour-user", "Downpour, not root, 208 KiB socket buffers", "downpour", asUser(downpour())},
	{"uftp", "UFTP, told the rate", "uftp", uftp(false)},
	{"uftp-cc", "UFTP, TFMCC", "uftp", uftp(true)},
	{"udpcast", "udpcast", "udp-sender", udpcast(plain)},
	{"udpcast-fec", "udpcast with FEC", "udp-sender", udpcast(withFEC)},
	{"udpcast-zstd", "zstd into udpcast", "udp-sender", udpcast(withZstd)},
	{"norm", "NORM, told the rate", "norm", norm(normShare)},
	{"norm-cc", "NORM, own rate control", "norm", norm(0)},
	{"udt", "UDT", "udt", udt},
	{"tcp-cubic", "TCP CUBIC", "socat", tcp("cubic")},
	{"tcp-bbr", "TCP BBR", "socat", tcp("bbr")},
	{"chain", "A chain of TCP connections", "socat", chain},
	{"bittorrent", "BitTorrent", "bittorrent", bittorrent},
}

func toolsNamed(names []string) ([]tool, error) {
	var found []tool
	for _, name := range names {
		i := slices.IndexFunc(tools, func(t tool) bool { return t.name == name })
		if i < 0 {
			return nil, misuse("no tool is named %q; `lab list` shows them", name)
		}
		found = append(found, tools[i])
	}
	return found, nil
}

func (t tool) ours() bool { return t.family == "downpour" }

// check returns the reason why a tool cannot do the job, if there is one.
func (j job) check(t tool) error {
	switch {
	case t.ours():
		return nil
	case len(j.hosts) > 1 && (t.family == "socat" && t.name != "chain" || t.family == "udt"):
		return errors.New("it serves one receiver")
	case j.scenario.Cloud && t.family != "socat" && t.family != "udt" && t.family != "bittorrent":
		return errors.New("it needs multicast")
	case j.scenario.files > 1 && (t.family != "uftp" && t.family != "udp-sender" || t.name == "udpcast-zstd"):
		return errors.New("it sends one file")
	case j.scenario.OneWay && t.family != "udp-sender":
		return errors.New("it needs a way back")
	}
	program, driven := map[string]string{"norm": j.bench.normDriver, "udt": j.bench.udtDriver, "bittorrent": j.bench.torrentDriver}[t.family]
	if !driven {
		program = t.family
	} else if program == "" {
		return fmt.Errorf("no driver was given with -%s", t.family)
	}
	_, err := exec.LookPath(program)
	return err
}

// words splits a command line whose arguments hold no spaces, and appends more that may.
func words(line string, more ...string) []string { return append(strings.Fields(line), more...) }

func downpour(flags ...string) func(job) commands {
	return func(j job) commands {
		mode, listen := fmt.Sprintf("--expect %d", len(j.hosts)), ":7777"
		if j.scenario.OneWay {
			mode = fmt.Sprintf("--one-way --rate %.6gM --loss %g%%", j.scenario.mbit()*oneWayShare, j.scenario.Loss)
		}
		send := []string{j.bench.downpour, "send", j.bench.payload()}
		if len(j.hosts) > 1 && !j.scenario.Cloud {
			listen = group + listen
			send = append(send, "--to", listen)
		} else {
			for _, h := range j.hosts {
				send = append(send, "--to", h.Address()+listen)
			}
		}
		return commands{
			send: slices.Concat(send, words(mode), flags, j.bench.keyFlags(), words(j.bench.sendFlags)),
			receive: func(h testnet.Host) []string {
				receive := []string{j.bench.downpour, "receive", listen, "--out", j.bench.out(h)}
				return slices.Concat(receive, j.bench.keyFlags(), words(j.bench.receiveFlags))
			},
		}
	}
}

func asUser(asRoot func(job) commands) func(job) commands {
	return func(j job) commands {
		c := asRoot(j)
		c.asUser = true
		return c
	}
}

func uftp(ownRate bool) func(job) commands {
	id := func(h testnet.Host) string { return fmt.Sprintf("0x%08x", int(h)) }
	return func(j job) commands {
		rate := "-R -1"
		if ownRate {
			rate = "-C tfmcc"
		} else if j.scenario.mbit() > 0 {
			rate = fmt.Sprintf("-R %d", j.toldKbit())
		}
		var members []string
		for _, h := range j.hosts {
			members = append(members, id(h))
		}
		return commands{
			send: words(fmt.Sprintf("uftp -I eth0 -M %s -P 239.255.77.78 -b 1420 -B 4194304 -r %g:0.001:15 -s 50 -H %s %s",
				j.target(), j.toldRTT(), strings.Join(members, ","), rate), j.bench.payload()),
			receive: func(h testnet.Host) []string {
				return words(fmt.Sprintf("uftpd -d -I eth0 -M %s -U %s -B 4194304 -c 20971520 -D", group, id(h)), j.bench.out(h))
			},
			daemon: true,
		}
	}
}

type udpcastMode int

const (
	plain udpcastMode = iota
	withFEC
	withZstd
)

// udpcastWelcome matches the sender's reply to a receiver that asks to join. The sender
// starts once it has replied to all, and a receiver that lost its reply stalls the transfer.
const udpcastWelcome = "udp dport 9000 @th,64,16 7"

func udpcast(mode udpcastMode) func(job) commands {
	const common = " --interface eth0 --nokbd --no-progress"
	const receive = "udp-receiver" + common + " --nosync --rcvbuf 4194304"
	return func(j job) commands {
		send := "udp-sender" + common + " --rexmit-hello-interval 100"
		if j.scenario.OneWay {
			send += " --async --autostart 5"
		} else {
			send += fmt.Sprintf(" --full-duplex --min-receivers %d", len(j.hosts))
		}
		if j.scenario.OneWay || j.scenario.Path > 0 || j.scenario.Policer > 0 {
			send += fmt.Sprintf(" --max-bitrate %dk", j.toldKbit())
		}
		if mode == withFEC {
			send += fmt.Sprintf(" --fec 8x%d/128", int(8+j.scenario.Loss*3.2))
		}
		if mode == withZstd {
			return commands{
				spare: udpcastWelcome,
				send:  []string{"sh", "-c", `zstd -c "$0" | ` + send, j.bench.payload()},
				receive: func(h testnet.Host) []string {
					return []string{"sh", "-c", receive + ` | zstd -qdo "$0"`, j.copyAt(h)}
				},
			}
		}
		if j.scenario.files > 1 {
			return commands{
				spare: udpcastWelcome,
				send:  []string{"sh", "-c", `tar -C "$0" -c ` + payloadName + " | " + send, j.bench.in()},
				receive: func(h testnet.Host) []string {
					return []string{"sh", "-c", receive + ` | tar -C "$0" -x`, j.bench.out(h)}
				},
			}
		}
		return commands{
			spare:   udpcastWelcome,
			send:    words(send, "--file", j.bench.payload()),
			receive: func(h testnet.Host) []string { return words(receive, "--file", j.copyAt(h)) },
		}
	}
}

// norm is told a share of the link's rate; 0 turns its own rate control on.
func norm(share float64) func(job) commands {
	return func(j job) commands {
		from := group
		if len(j.hosts) == 1 {
			from = testnet.Sender.Address()
		}
		return commands{
			send: []string{j.bench.normDriver, "send", j.target(), j.bench.payload(),
				strconv.Itoa(len(j.hosts)), fmt.Sprint(j.scenario.mbit() * share), fmt.Sprint(j.toldRTT())},
			receive: func(h testnet.Host) []string {
				return []string{j.bench.normDriver, "receive", from, j.bench.out(h), strconv.Itoa(int(h))}
			},
			daemon: true,
		}
	}
}

func udt(j job) commands {
	return commands{
		send:    []string{j.bench.udtDriver, "send", j.target(), j.bench.payload()},
		receive: func(h testnet.Host) []string { return []string{j.bench.udtDriver, "receive", j.target(), j.copyAt(h)} },
	}
}

func tcp(congestion string) func(job) commands {
	const socat = "socat -u -b1048576"
	const setCongestion = "setsockopt-string=6:13:" // IPPROTO_TCP, TCP_CONGESTION
	return func(j job) commands {
		return commands{
			send:    words(socat, "OPEN:"+j.bench.payload(), "TCP:"+j.target()+":9000,"+setCongestion+congestion),
			receive: func(h testnet.Host) []string { return words(socat, "TCP-LISTEN:9000", "CREATE:"+j.copyAt(h)) },
		}
	}
}

// bittorrent tells each host of the receivers before it, so there is no tracker to wait for.
func bittorrent(j job) commands {
	torrent, done := filepath.Join(j.bench.copies(), "torrent"), filepath.Join(j.bench.copies(), "done")
	peer := func(role, dir string, known []testnet.Host) []string {
		argv := []string{j.bench.torrentDriver, role, torrent, dir, done, strconv.Itoa(len(j.hosts))}
		for _, h := range known {
			argv = append(argv, h.Address())
		}
		return argv
	}
	return commands{
		prepare: []string{"sh", "-c", `mkdir "$3" && "$0" make "$1" "$2"`, j.bench.torrentDriver, j.bench.payload(), torrent, done},
		send:    peer("seed", j.bench.in(), j.hosts),
		receive: func(h testnet.Host) []string {
			return peer("leech", j.bench.out(h), j.hosts[:slices.Index(j.hosts, h)])
		},
	}
}

// chain has each receiver keep a copy of what it passes on to the next.
func chain(j job) commands {
	const socat = "socat -u -b65536 "
	sendTo := func(h testnet.Host) string { return socat + "- TCP:" + h.Address() + ":9000,retry=50,interval=0.02" }
	return commands{
		send: []string{"sh", "-c", sendTo(j.hosts[0]) + ` <"$0"`, j.bench.payload()},
		receive: func(h testnet.Host) []string {
			onward := `>"$0"`
			if next := slices.Index(j.hosts, h) + 1; next < len(j.hosts) {
				onward = `| tee "$0" | ` + sendTo(j.hosts[next])
			}
			return []string{"sh", "-c", socat + "TCP-LISTEN:9000 - " + onward, j.copyAt(h)}
		},
	}
}

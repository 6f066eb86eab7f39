package receiver

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/internal/system/wake"
	"downpour/receiver/internal/jobs"
)

// memoryPerWorker keeps the workers' own buffers, about three blocks each, small beside the symbols.
const memoryPerWorker = 24 << 20

// setUp returns the driver of a new core, and queues the first events.
func setUp(s *settings, sock *socket, out *output, events *eventQueue) *driver {
	config := coreConfig(s, sock, out)
	d := &driver{
		began: time.Now(), socket: sock, events: events, over: wake.New(),
		core: recvcore.New(config), runner: jobs.NewRunner(jobsConfig(s, sock, out)),
	}
	events.addFirst(sock.listening())
	if out.unwritable != nil {
		events.add(Notice{Message: fmt.Sprintf("%v; listening for %v, only to tell a sender so", out.unwritable, recvcore.TellWithin)})
	}
	if config.SocketBuffer < udp.WantedReceiveBuffer {
		events.add(Notice{Detail: true, Message: fmt.Sprintf(
			"the socket's buffer is only %d KiB, which may limit the rate: `downpour doctor` says how to raise it", config.SocketBuffer>>10)})
	}
	for _, receipt := range out.pending {
		events.add(newReceipt(receipt))
	}
	for _, saved := range out.savedRuns {
		if err := d.core.Recall(0, saved); err != nil {
			events.add(Notice{Message: fmt.Sprintf("a transfer that was being published has to be sent again: %v", err)})
		}
	}
	return d
}

func coreConfig(s *settings, sock *socket, out *output) recvcore.Config {
	c := recvcore.Config{
		Policy: admission.Policy{
			Subscribe: s.subscribe, Pipe: s.Writer != nil, Device: out.store != nil && out.store.IsDevice(),
			Only: s.Only, MaxSize: s.MaxSize, Key: s.Key, Trust: s.Trust,
		},
		Unfinished: out.unfinished, Receipts: s.Receipts, Unwritable: out.unwritable,
		Timeout: s.Timeout, Patience: s.patience, Memory: s.Memory, SocketBuffer: sock.conn.ReceiveBuffer(),
		// There are two even on one core, since a worker also waits for the disk.
		Workers: int(min(int64(max(2, runtime.GOMAXPROCS(0))), max(1, s.Memory/memoryPerWorker))),
		Label:   s.Label, Random: wire.NewSpeaker, LikelyCauses: sock.likelyCauses,
	}
	if s.From != "" {
		c.From = s.address
	}
	return c
}

func jobsConfig(s *settings, sock *socket, out *output) jobs.Config {
	processID := wire.NewSpeaker()
	return jobs.Config{
		Store: out.store, Writer: s.Writer, Overwrite: s.Overwrite, KeepHistory: s.subscribe, Receipts: out.receipts,
		Facts: func(status recvcore.Status) []byte { return encodeFacts(summaryOf(status)) },
		Identify: func(stored uint64, sender recvcore.Peer) (uint64, int) {
			return lastingID(cmp.Or(stored, processID), s.Out, sender.Interface), sock.conn.MTU(udp.Peer(sender))
		},
	}
}

package sender

import (
	"cmp"
	"errors"
	"net"
	"sync"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

type (
	// A reportHandler takes the compressed message of a report on one run.
	reportHandler func(from udp.Peer, h wire.Header, compressed []byte)
	// A requestHandler takes a puller's request.
	requestHandler func(from udp.Peer, speaker uint64)
)

// A socket reads what comes back, and passes each report to the handler of the run that
// it names. It is safe for concurrent use.
type socket struct {
	conn    *udp.Conn
	key     []byte
	maxMTU  int
	reading sync.WaitGroup

	mu   sync.Mutex
	runs map[uint64]reportHandler
	// onRequest is set while content is being served.
	onRequest requestHandler
}

// newSocket starts to read from conn. The key may be nil, and maxMTU 0 for no limit.
func newSocket(conn *udp.Conn, key []byte, maxMTU int, events *eventSink) *socket {
	k := &socket{conn: conn, key: key, maxMTU: min(cmp.Or(maxMTU, wire.MaxMTU), wire.MaxMTU), runs: map[uint64]reportHandler{}}
	k.reading.Go(func() { k.read(events) })
	return k
}

func (k *socket) close() {
	_ = k.conn.Close() // nothing is buffered, so nothing can be lost
	k.reading.Wait()
}

// envelope returns the bytes around the body of a packet to a peer.
func (k *socket) envelope(to udp.Peer) int {
	return k.conn.HeaderSize(to) + wire.HeaderSize + seal.Overhead(k.key != nil)
}

// symbolSize returns the largest symbol size that is known to reach a peer.
func (k *socket) symbolSize(to udp.Peer) int {
	return wire.SymbolSize(min(k.conn.MTU(to), k.maxMTU), k.envelope(to))
}

// route passes a run's reports to handle, until unroute is called.
func (k *socket) route(run uint64, handle reportHandler) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.runs[run] = handle
}

func (k *socket) unroute(run uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.runs, run)
}

// handleRequests passes requests to handle, or drops them if it is nil.
func (k *socket) handleRequests(handle requestHandler) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.onRequest = handle
}

func (k *socket) read(events *eventSink) {
	warned := false
	opener := seal.NewOpener(k.key)
	echo := wire.Header{Kind: wire.KindEcho, Sealed: k.key != nil, Speaker: wire.NewSpeaker()}
	sealer := seal.NewSealer(k.key, echo.Speaker)
	for {
		batch, _, err := k.conn.Read()
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				events.notice("no more reports can be read: %v", err)
			}
			return
		}
		for _, datagram := range batch {
			h, err := wire.ParseHeader(datagram.Data)
			if err != nil {
				if !warned && !errors.Is(err, wire.ErrForeign) {
					warned = true
					events.notice("%v: upgrade the older side", err)
				}
				continue
			}
			body, ok := opener.Open(datagram.Data, h.Speaker, h.Seq)
			if ok && h.Kind == wire.KindProbe {
				// If the echo cannot be written, the doctor command counts its probe as lost.
				_ = k.conn.Write(sealer.Seal(append(echo.Append(nil), body...), 0, echo.Seq), datagram.From)
				echo.Seq++
			} else if ok {
				k.dispatch(datagram.From, h, body)
			}
		}
	}
}

func (k *socket) dispatch(from udp.Peer, h wire.Header, body []byte) {
	run, compressed, err := wire.ParseReportBody(body)
	k.mu.Lock()
	onReport, onRequest := k.runs[run], k.onRequest
	k.mu.Unlock()
	switch {
	case h.Kind == wire.KindReport && err == nil && onReport != nil:
		onReport(from, h, compressed)
	case h.Kind == wire.KindRequest && len(body) >= wire.RequestSize && onRequest != nil:
		onRequest(from, h.Speaker)
	}
}

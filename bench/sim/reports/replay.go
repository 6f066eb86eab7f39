//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"fmt"

	"downpour/codec/adaptive"
	"downpour/internal/base/field"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

// A report is a message, and its sizes as it was sent and with the built-in model alone.
type report struct {
	message       []byte
	sent, builtIn int
	adapted       bool // it was coded with a model of its own
}

// A receiver holds one receiver's reports as the sender got them.
type receiver struct {
	reader *adaptive.Reader
	unread []coded
}

type coded struct {
	number uint16
	data   []byte
}

// replay decodes a capture's reports. It keeps a Reader in step with the sender's
// by asking it for a request wherever an ack shows that the sender did.
func replay(capture []byte) ([]report, error) {
	r := replayer{receivers: map[uint64]*receiver{}}
	var a wire.Announcement
	for _, packet := range datagrams(capture) {
		h, err := wire.ParseHeader(packet)
		if err != nil || !seal.Intact(packet) {
			continue
		}
		body := packet[wire.HeaderSize : len(packet)-seal.Overhead(false)]
		if h.Kind == wire.KindAnnouncement && a.Parse(body) == nil {
			for i := range a.Acks {
				r.acked(&a.Acks[i])
			}
		} else if _, data, err := wire.ParseReportBody(body); h.Kind == wire.KindReport && err == nil {
			v := r.receiver(h.Speaker)
			v.unread = append(v.unread, coded{uint16(h.Seq), data})
		}
	}
	for _, v := range r.receivers {
		r.read(v, len(v.unread))
	}
	if len(r.reports) == 0 {
		return nil, errors.New("no report was captured")
	}
	if r.refused > len(r.reports)/100 {
		return nil, fmt.Errorf("%d reports could not be decoded: the capture has gaps, or the program has another built-in model", r.refused)
	}
	return r.reports, nil
}

type replayer struct {
	receivers map[uint64]*receiver
	reports   []report
	refused   int
}

func (r *replayer) receiver(speaker uint64) *receiver {
	if r.receivers[speaker] == nil {
		r.receivers[speaker] = &receiver{reader: adaptive.NewReader(wire.ReportModel())}
	}
	return r.receivers[speaker]
}

func (r *replayer) acked(ack *wire.Ack) {
	v, n := r.receiver(ack.Speaker), 0
	for n < len(v.unread) && int16(v.unread[n].number-ack.Latest) <= 0 {
		n++
	}
	if r.read(v, n); len(ack.ModelRequest) > 0 {
		v.reader.Request()
	}
}

// read decodes a receiver's next n reports.
func (r *replayer) read(v *receiver, n int) {
	for _, c := range v.unread[:n] {
		message, err := v.reader.Decode(nil, c.number, c.data, wire.MaxReportSize)
		if err != nil {
			r.refused++
			continue
		}
		_, err = wire.ReportModel().Decode(nil, c.data, wire.MaxReportSize)
		builtIn := adaptive.NewWriter(wire.ReportModel()).Encode(nil, c.number, message)
		r.reports = append(r.reports, report{message, len(c.data), len(builtIn), err != nil})
	}
	v.unread = v.unread[n:]
}

// datagrams returns the UDP payloads of a capture of Ethernet and IPv4 that this machine wrote.
func datagrams(capture []byte) (payloads [][]byte) {
	const fileHeader, recordHeader, lengthAt, frameHeaders = 24, 16, 8, 14 + 20 + 8
	in := field.NewReader(capture)
	for in.Bytes(fileHeader); in.Len() > recordHeader; {
		if frame := in.Bytes(int(binary.NativeEndian.Uint32(in.Bytes(recordHeader)[lengthAt:]))); len(frame) > frameHeaders {
			payloads = append(payloads, frame[frameHeaders:])
		}
	}
	return payloads
}

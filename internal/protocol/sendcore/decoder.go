package sendcore

import (
	"errors"
	"slices"
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/wire"
)

const (
	// maxReaders bounds the memory for adaptive compression models. A process gets one
	// after readerStreak reports, each within streakGap of the one before.
	maxReaders   = 4
	readerStreak = 32
	streakGap    = 60 * time.Millisecond

	// modelInterval is how many reports lie between a process's models, once they have matured.
	// Learning from every report would take twice as long as coding it, on both sides.
	modelInterval = 256
)

// A reportDecoder decompresses and parses reports, and decides which processes get an
// adaptive compression model.
type reportDecoder struct {
	// message and report are the last report, decompressed and parsed.
	message []byte
	report  wire.Report
	readers []*process // those that have a model, in the order in which they got it
}

// decode fills d.message and d.report. The process is nil if it is not known yet.
// The result unknownModel says that the report uses a model that the sender does not have.
func (d *reportDecoder) decode(p *process, number uint16, compressed []byte) (ok, unknownModel bool) {
	var err error
	if p != nil && p.reader != nil {
		d.message, err = p.reader.Decode(d.message[:0], number, compressed, wire.MaxReportSize)
	} else {
		d.message, err = wire.ReportModel().Decode(d.message[:0], compressed, wire.MaxReportSize)
	}
	return err == nil && d.report.Parse(d.message) == nil, errors.Is(err, adaptive.ErrUnknownModel)
}

// noteFrequency gives a model to a process that reports often. If all are in use, it
// takes one from a process that no longer does.
func (d *reportDecoder) noteFrequency(now time.Duration, p *process) {
	if now-p.heardAt > streakGap {
		p.streak = 0
	} else if p.streak < readerStreak {
		p.streak++
	}
	if p.reader != nil || p.streak < readerStreak {
		return
	}
	if len(d.readers) == maxReaders {
		i := slices.IndexFunc(d.readers, func(old *process) bool { return old.streak == 0 || now-old.heardAt > time.Second })
		if i < 0 {
			return
		}
		d.readers[i].reader = nil
		d.readers = slices.Delete(d.readers, i, i+1)
	}
	p.reader, p.stopModel = adaptive.NewReader(wire.ReportModel()), false
	p.reader.SetMaxInterval(modelInterval)
	d.readers = append(d.readers, p)
}

package netsim

import (
	"fmt"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/wire"
)

// A receiver from before forms is the present core behind a filter. The filter takes out of
// its packets, in both directions, all that such a receiver does not know.

// withoutForms returns an announcement that says nothing of forms. It asks for no other model
// of compression either, so that the filter can read the reports.
func withoutForms(body []byte) []byte {
	var a wire.Announcement
	if err := a.Parse(body); err != nil {
		panic(fmt.Sprintf("netsim: the sender made an announcement that is refused: %v", err))
	}
	a.Forms = false
	for i := range a.Acks {
		a.Acks[i].ModelRequest = nil
	}
	return a.Append(nil)
}

// denyForms makes a report's hello say nothing of forms.
func (r *report) denyForms() {
	var parsed wire.Report
	message, err := wire.ReportModel().Decode(nil, r.compressed, wire.MaxReportSize)
	if err != nil || parsed.Parse(message) != nil {
		panic("netsim: a receiver made a report that cannot be read")
	}
	parsed.Hello.Forms, parsed.Reused = false, 0
	r.compressed = adaptive.NewWriter(wire.ReportModel()).Encode(nil, uint16(r.header.Seq), parsed.Append(nil))
}

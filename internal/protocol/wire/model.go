package wire

import (
	_ "embed" // for the samples
	"encoding/hex"
	"strings"
	"sync"

	"downpour/codec/adaptive"
)

// reportSamples are messages from real transfers, one a line, in hex. They are part of the wire
// format, and must not change.
//
//go:embed reports.hex
var reportSamples string

// ReportModel returns the built-in model that both ends compress reports with. It is part of the wire
// format.
var ReportModel = sync.OnceValue(trainReportModel)

func trainReportModel() *adaptive.Model {
	var samples [][]byte
	for line := range strings.FieldsSeq(reportSamples) {
		sample, _ := hex.DecodeString(line) // a test reads them all
		samples = append(samples, sample)
	}
	return adaptive.NewModel(samples...)
}

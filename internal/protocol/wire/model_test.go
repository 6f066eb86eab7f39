package wire

import (
	"encoding/hex"
	"strings"
	"testing"

	"downpour/codec/adaptive"
)

// A change to the report's layout fails here, and calls for new samples.
func TestSamplesAreReports(t *testing.T) {
	for line := range strings.FieldsSeq(reportSamples) {
		var r Report
		sample, err := hex.DecodeString(line)
		if err != nil || r.Parse(sample) != nil || hex.EncodeToString(r.Append(nil)) != line {
			t.Errorf("%s is no report", line)
		}
	}
}

func TestReportModelIsFormat(t *testing.T) {
	const (
		message = "00004a298a1e7a330014c0800002110001f90000031102b7c1d22610000102000003100400ba0200002d"
		want    = "013e37dd7f4a911639c257aaf814e35ea7cca3fdf02ce5"
	)
	raw, _ := hex.DecodeString(message)
	if got := hex.EncodeToString(adaptive.NewWriter(ReportModel()).Encode(nil, 0, raw)); got != want {
		t.Errorf("the message is coded as %s, want %s", got, want)
	}
}

func BenchmarkTrainReportModel(b *testing.B) {
	for b.Loop() {
		trainReportModel()
	}
}

package recvcore

import (
	"strings"
	"testing"

	"downpour/internal/protocol/wire"
)

func TestNoDataIsNotBlamedOnWhatIsRuledOut(t *testing.T) {
	for _, c := range []struct {
		offer     wire.Offer
		receivers int
		started   bool
		want      string
	}{
		{wire.Offer{}, 4, false, "waiting for more receivers (its --expect or --wait; 4 so far)|serving faster receivers first|slow to read its files"},
		{wire.Offer{}, 1, true, "slow to read its files"},
		{wire.Offer{Stream: true}, 2, true, "waiting for its input"},
		{wire.Offer{Stream: true, OneWay: true}, 0, false, "waiting for its input"},
	} {
		if got := strings.Join(noDataCauses(&c.offer, c.receivers, c.started), "|"); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

package recvcore

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

func TestASubscriberTriesARunAgainOnlyIfThatCanHelp(t *testing.T) {
	for err, again := range map[error]bool{errors.New("the disk is full"): true, fmt.Errorf("%w: a link", ErrLeftOut): false} {
		c := Config{Timeout: 10 * time.Second}
		c.Subscribe = true
		l := newLoneCore(c)
		l.announce()
		l.transfers[0].fail(err)
		for range 120 {
			l.runFor(time.Second)
			l.announce()
		}
		if tries := l.numbered; (tries > 1) != again {
			t.Errorf("%d tries after %q", tries, err)
		}
	}
}

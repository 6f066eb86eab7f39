package jobs

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"downpour/internal/protocol/recvcore"
	"downpour/store"
)

func TestTheCoreCanTellTheStoresErrorsApart(t *testing.T) {
	for from, want := range map[error]error{
		store.ErrDamaged: recvcore.ErrDamaged, store.ErrLeftOut: recvcore.ErrLeftOut, context.Canceled: recvcore.ErrInterrupted,
	} {
		if got := forCore(fmt.Errorf("here: %w", from)); !errors.Is(got, want) {
			t.Errorf("%v became %v", from, got)
		}
	}
}

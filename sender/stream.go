package sender

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// defaultStreamName is what a stream with no name is saved as.
const defaultStreamName = "stdin"

// sendStream sends all that r yields as one transfer.
func sendStream(ctx context.Context, env *environment, r io.Reader, sum *Summary) error {
	s := env.settings
	offer := wire.Offer{Name: cmp.Or(s.Name, defaultStreamName), Entries: 1, Stream: true}
	if err := index.Validate([]index.Entry{{Path: offer.Name}}); err != nil {
		return fault.New(ErrOptions, "a stream's name must be a plain file name: %w", err)
	}
	_, _ = rand.Read(offer.ID[:]) // it never fails
	// The buffer and the cache each get half of the memory.
	buffer := newStreamBuffer(s.Memory / 2)
	t := newTransfer(ctx, buffer, newCatalog(s.completeOffer(offer), nil, nil), s.Memory/2, s.Compress)
	t.stream = buffer
	defer t.end(sum)
	emitStarted(env, t.cache.offer())
	cutter := blockCutter{buffer: buffer, cache: t.cache, grown: t.changed}
	t.tasks.Go(func() {
		if err := cutter.run(t.ctx, r); err != nil {
			t.fail(fmt.Errorf("reading the stream: %w", err))
		}
	})
	if s.OneWay {
		return sendBatches(env, t, sum)
	}
	return pushTo(env, t, sum)
}

package sender

import (
	"context"
	"errors"
	"fmt"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
	"downpour/internal/system/wake"
)

// A loop or a server looks for changed files every watchEvery, or less often if
// that would take more than one part in watchShare of its time.
const (
	watchEvery = time.Second
	watchShare = 20
)

// sendFiles sends paths once or, if it loops or serves, anew whenever they change.
func sendFiles(ctx context.Context, env *environment, paths []string, sum *Summary) error {
	tree, err := scan(ctx, env, paths)
	if err != nil {
		return err
	}
	for {
		err = sendTree(ctx, env, tree, sum)
		if !env.settings.endless() || !errors.Is(err, source.ErrChanged) {
			return err
		}
		env.events.notice("%v; going on with the new content", err)
		if tree, err = scanAgain(ctx, env, paths); err != nil {
			return err
		}
	}
}

func scan(ctx context.Context, env *environment, paths []string) (*source.Tree, error) {
	o := source.Options{
		Name: env.settings.Name, Exclude: env.settings.Exclude,
		Warn:     func(message string) { env.events.emit(Notice{Message: message}) },
		Progress: func(entries int) { env.events.emit(Progress{Phase: Scanning, Files: entries, Total: -1}) },
	}
	for _, p := range env.settings.Priorities {
		o.Priorities = append(o.Priorities, source.Priority(p))
	}
	tree, err := source.Scan(ctx, paths, o)
	if errors.Is(err, source.ErrUsage) {
		return nil, fault.New(ErrOptions, "%w", err)
	} else if err != nil {
		return nil, err
	}
	for _, err := range tree.Unreadable {
		env.events.notice("left out: %v", err)
	}
	return tree, nil
}

// scanAgain retries until a scan succeeds, because the files may be in the middle of being replaced.
func scanAgain(ctx context.Context, env *environment, paths []string) (*source.Tree, error) {
	for lastError := ""; ; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(watchEvery / 4):
		}
		tree, err := scan(ctx, env, paths)
		if err == nil || ctx.Err() != nil {
			return tree, err
		}
		if err.Error() != lastError {
			lastError = err.Error()
			env.events.notice("waiting for the files: %s", lastError)
		}
	}
}

// sendTree sends one scan of the files as one transfer.
func sendTree(ctx context.Context, env *environment, tree *source.Tree, sum *Summary) error {
	defer tree.Close()
	layout := tree.Layout
	listing, err := wake.Unless(ctx, func() ([][]byte, error) { return index.EncodeListing(layout.Entries, wake.Parallel), nil })
	if err != nil {
		return err
	}
	s := env.settings
	offer := s.completeOffer(wire.Offer{
		Name: tree.Names[0], Several: len(tree.Names) > 1, Entries: len(layout.Entries),
		Bytes: layout.Bytes(), Zeros: min(tree.Zeros, layout.Bytes()), Blocks: layout.Blocks(),
		Partial: len(tree.Unreadable) > 0,
	})
	memory := s.Memory
	if s.Serve != "" {
		memory /= 2 // the other half is for the pullers
	}
	t := newTransfer(ctx, tree, newCatalog(offer, layout, listing), memory)
	defer t.end(sum)
	emitStarted(env, t.cache.offer())
	if s.endless() {
		t.tasks.Go(t.failOnError(func() error { return watch(t.ctx, tree) }))
	}
	switch {
	case s.OneWay:
		err = sendPass(env, t, tree, sum)
	case s.Serve != "":
		err = serve(env, t, sum)
	default:
		err = pushTo(env, t, sum)
	}
	if n := len(tree.Unreadable); err == nil && n > 0 {
		return fmt.Errorf("the rest was sent, but %d could not be read; the first: %w", n, tree.Unreadable[0])
	}
	return err
}

// watch returns an error when the files change, or nil when ctx ends.
func watch(ctx context.Context, tree *source.Tree) error {
	for pause := watchEvery; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		began := time.Now()
		if changed, err := tree.Changed(ctx); changed || err != nil {
			return fmt.Errorf("%q %w", tree.Names[0], source.ErrChanged)
		}
		pause = max(watchEvery, watchShare*time.Since(began))
	}
}

package wake

import "context"

// Unless returns the result of work, which cannot be interrupted, unless ctx ends
// first. The work then runs to its end unwatched, so it must have no other effects.
func Unless[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}

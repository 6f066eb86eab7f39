package wake

import (
	"context"
	"errors"
)

// Follow returns a context that ends with the caller's, and then has the cause
// context.Canceled, whatever deadline or cause the caller gave. So an interruption
// can always be told from a failure, which cancel takes as the cause.
func Follow(caller context.Context) (ctx context.Context, cancel context.CancelCauseFunc) {
	ctx, end := context.WithCancelCause(context.WithoutCancel(caller))
	if caller.Err() != nil {
		end(nil)
	}
	stop := context.AfterFunc(caller, func() { end(nil) })
	return ctx, func(cause error) {
		stop()
		end(cause)
	}
}

// ForCaller turns the interruption of a context from Follow into the caller's own error.
func ForCaller(caller context.Context, err error) error {
	if caller.Err() != nil && errors.Is(err, context.Canceled) {
		return caller.Err()
	}
	return err
}

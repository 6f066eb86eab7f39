package receiver

import (
	"context"
	"errors"
	"syscall"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/store"
)

// The errors of Receive and Subscribe, and those in Finished events, can be matched against
// these with errors.Is. An interruption is the context's error, and the system's errors,
// such as fs.ErrPermission or a Writer's, are wrapped too.
var (
	// ErrOptions is for Options that are wrong or contradict each other.
	ErrOptions = errors.New("wrong options")
	// ErrTimeout is for a sender that never came or fell silent, as after a pass that was not enough. What arrived is kept.
	ErrTimeout = recvcore.ErrSilence
	// ErrStreamBroken is for a stream that was joined too late or cut short.
	ErrStreamBroken = recvcore.ErrStreamBroken
	// ErrSuperseded is for a transfer that gave way to another.
	ErrSuperseded = errors.New("another transfer took its place")
	// ErrRollback is for content that is older than what was applied under a key or a signer.
	ErrRollback = admission.ErrRollback
	// ErrTooLarge is for a transfer that MaxSize or Memory does not allow.
	ErrTooLarge = admission.ErrTooLarge
	// ErrInTheWay is for something in the output that differs, and may be replaced only with Overwrite.
	ErrInTheWay = store.ErrInTheWay
	// ErrNoSpace is for a transfer that does not fit the folder or the device.
	ErrNoSpace = store.ErrNoSpace
	// ErrLeftOut is for entries that the file system cannot hold. The rest has arrived.
	ErrLeftOut = store.ErrLeftOut
)

// errorOf returns the public form of the error that a transfer ended with.
func errorOf(err error) error {
	switch {
	case errors.Is(err, recvcore.ErrInterrupted):
		return context.Canceled
	case errors.Is(err, admission.ErrSuperseded), errors.Is(err, admission.ErrOutdated), errors.Is(err, admission.ErrCrowdedOut):
		return fault.New(ErrSuperseded, "%w", err)
	case errors.Is(err, syscall.ENOSPC):
		return fault.New(ErrNoSpace, "%w", err)
	}
	return err
}

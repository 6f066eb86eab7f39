// Downpour sends files to one host or ten thousand over UDP.
//
// This package only parses flags, calls the sender and receiver packages, and
// prints. Each command has a file; session.go holds what they share.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"downpour/receiver"
	"downpour/sender"
)

const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitIncomplete  = 3
	exitInterrupted = 130
)

// exitCodesHelp returns the exit codes that a command can end with.
func exitCodesHelp(command string) string {
	success, incomplete := "success", ""
	switch command {
	case "downpour", "send":
		success = "everything was verified; after one-way sending, everything was sent"
		incomplete = "  3    some receivers did not finish, or fewer came than expected\n"
	case "receive", "resume":
		success = "everything was verified"
	}
	return "Exit codes:\n  0    " + success + "\n  1    failed\n  2    wrong usage, config or key file\n" + incomplete + "  130  interrupted"
}

var errInterrupted = errors.New("interrupted")

func main() {
	// Go ends a crash with exit code 2, which here means wrong usage and tells
	// a service manager not to restart. This makes it end by SIGABRT instead.
	debug.SetTraceback("crash")
	// Asking for SIGPIPE turns a closed stdout into a write error. Ignoring it
	// would too, but hooks would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	os.Exit(newSession(os.Stdin, os.Stdout, os.Stderr).execute(interruptible(), os.Args[1:]))
}

// interruptible returns a context that the first signal ends. The second ends the process.
func interruptible() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel(errInterrupted)
		<-signals
		os.Exit(exitInterrupted)
	}()
	return ctx
}

// A usageError is a mistake in the flags, the config or a key file.
type usageError struct{ error }

func misuse(message string) error { return usageError{errors.New(message)} }

func exitCode(err error) int {
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errInterrupted):
		return exitInterrupted
	case errors.As(err, new(usageError)), errors.Is(err, sender.ErrOptions), errors.Is(err, receiver.ErrOptions):
		return exitUsage
	case errors.Is(err, sender.ErrIncomplete):
		return exitIncomplete
	}
	return exitFailed
}

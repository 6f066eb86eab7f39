// Package model has no code but its test, which drives the receiver's core and a real
// store through thousands of seeded histories, in virtual time and on one goroutine.
//
// A seed picks the receiver's options and the versions that are sent (scenario_test.go).
// It then starts, suspends, kills and replays senders, kills and stops the receiver, and
// edits the output (noise_test.go). It also picks what is lost, and when each job runs and
// comes back. What must hold throughout is in the files named rules_*_test.go. When the
// noise has ended, a fresh sender must bring the output to its content (history_test.go).
// A few histories that chance seldom finds are written out in scripts_test.go.
//
// A failure prints its seed and its history. To replay one, or to try more:
//
//	go test ./receiver/internal/model -seed 1234 -v
//	go test ./receiver/internal/model -histories 100000 -timeout 1h
//
// No history writes to a device, since making one takes root. To the core a device is a
// folder in which each block shows at once, so the rule for a pin looks at every block.
package model

// Package relist decides what a sender does about files that change: when it lists them
// again, and which it then leaves out. It does no I/O, and has no clock.
//
// [Retries] gets the files through once. A [Settler] follows them for a loop or a server.
package relist

// A Treatment says what a scan is to do with a file.
type Treatment uint8

// The treatments.
const (
	List     Treatment = iota // expect it to stay as it is
	Snapshot                  // read it during the scan, so that it may grow afterwards
	Withhold                  // leave it out
)

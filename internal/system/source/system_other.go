//go:build !linux

package source

import "os"

// exposeMappedWrites does nothing, because these systems do not promise to move
// a file's times at the moment of a write through a memory map.
func exposeMappedWrites(*os.File) {}

// staysInMemory knows of no such file system on these systems.
func staysInMemory(*os.File) bool { return false }

// writableMount finds no mount on these systems.
func writableMount(string) string { return "" }

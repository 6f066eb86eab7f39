//go:build !linux

package source

// exposeMappedWrites does nothing, because these systems do not promise to move
// a file's times at the moment of a write through a memory map.
func exposeMappedWrites(*file) {}

// staysInMemory knows of no such file system on these systems.
func staysInMemory(*file) bool { return false }

// writableMount finds no mount on these systems.
func writableMount(string) string { return "" }

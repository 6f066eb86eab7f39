//go:build !amd64 || purego

package crc32c

// sumStart leaves everything to package hash/crc32.
func sumStart(data []byte) (sum uint32, rest []byte) { return 0, data }

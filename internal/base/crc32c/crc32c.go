// Package crc32c computes the CRC-32C (Castagnoli) of packets.
//
// Package hash/crc32 gives the same results. But on amd64 it is built for longer inputs,
// and takes nearly twice as long over a packet of 1,500 bytes.
package crc32c

import "hash/crc32"

var table = crc32.MakeTable(crc32.Castagnoli)

// Sum returns the checksum of data.
func Sum(data []byte) uint32 {
	sum, rest := sumStart(data)
	return crc32.Update(sum, table, rest)
}

package blocks

import "downpour/internal/protocol/index"

const (
	chunkSize = 64 << 10
	// poolShare is the part of the memory that holds symbols. The rest is for the
	// workers, the socket, the store and the garbage collector.
	poolShare = 0.5
	// With no store, the pool must hold all that a one-way sender of the same memory interleaves.
	pipeShare = 0.7
	// chunksPerBlock is the most that a block's symbols take, with their padding and their surplus.
	chunksPerBlock = index.BlockSize/chunkSize + 4
	// reservable is the part of the pool that may be set aside for something else than symbols.
	reservable = 0.75
)

// Symbols are some symbols of one block: their ids, and their bytes back to back.
type Symbols struct {
	IDs  []uint32
	Data []byte
}

// A chunk holds symbols in the order of their arrival. It is only ever appended to,
// so a job can read what it saw of it while more arrive.
type chunk struct {
	Symbols
	users int
}

// A Pool bounds the memory that the symbols of all transfers take.
type Pool struct {
	capacity, used, reserved int // in chunks
	free                     []*chunk
	idsOnly                  bool
}

// NewPool returns the pool of a receiver with so much memory. With idsOnly it keeps
// no bytes but accounts for them, so that a simulation can have thousands of receivers.
func NewPool(memory int64, toPipe, idsOnly bool) *Pool {
	share := poolShare
	if toPipe {
		share = pipeShare
	}
	return &Pool{capacity: int(float64(memory) * share / chunkSize), idsOnly: idsOnly}
}

func (p *Pool) size() int { return p.capacity - p.reserved }

// get returns an empty chunk with one user, or nil if the memory is used up.
func (p *Pool) get() (c *chunk) {
	if p.used >= p.size() {
		return nil
	}
	p.used++
	if last := len(p.free) - 1; last >= 0 {
		c, p.free = p.free[last], p.free[:last]
	} else if c = new(chunk); !p.idsOnly {
		c.Data = make([]byte, 0, chunkSize)
	}
	c.IDs, c.Data, c.users = c.IDs[:0], c.Data[:0], 1
	return c
}

// put adds a symbol to a chunk that has room for it.
func (p *Pool) put(c *chunk, id uint32, symbol []byte) {
	if c.IDs = append(c.IDs, id); !p.idsOnly {
		c.Data = append(c.Data, symbol...)
	}
}

// share adds a user to each chunk, and returns their symbols as they are now.
func share(chunks []*chunk) []Symbols {
	symbols := make([]Symbols, len(chunks))
	for i, c := range chunks {
		c.users++
		symbols[i] = c.Symbols
	}
	return symbols
}

// release takes a user from each chunk.
func (p *Pool) release(chunks []*chunk) {
	for _, c := range chunks {
		if c.users--; c.users > 0 {
			continue
		}
		if p.used--; p.used+len(p.free) < p.size() {
			p.free = append(p.free, c)
		}
	}
}

// Tight reports whether it is time to move symbols to the store.
func (p *Pool) Tight() bool { return p.used > p.size()/2 }

// Shrink lets go of the memory that is not in use.
func (p *Pool) Shrink() { p.free = nil }

// Reserve sets memory aside for something else than symbols, if that leaves enough for them.
func (p *Pool) Reserve(bytes int64) bool {
	if bytes/chunkSize > int64(reservable*float64(p.capacity))-int64(p.reserved) {
		return false
	}
	if chunks := int(bytes / chunkSize); chunks > 0 {
		p.reserved += chunks
		p.Shrink()
	}
	return true
}

// Unreserve undoes a Reserve.
func (p *Pool) Unreserve(bytes int64) { p.reserved -= int(bytes / chunkSize) }

// MemoryFor returns the memory that a receiver needs in order to reserve so many bytes.
func MemoryFor(reserved int64) int64 {
	return int64(float64(reserved+chunkSize) / (poolShare * reservable))
}

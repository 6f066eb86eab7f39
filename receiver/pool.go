package receiver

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
)

// A chunk holds some symbols of one block, in the order of their arrival. It is
// only ever appended to, so a job can read what it saw while more arrive.
type chunk struct {
	ids   []uint32
	data  []byte
	users int
}

// A pool bounds the memory of all transfers' symbols.
type pool struct {
	capacity, used int
	free           []*chunk
}

func newPool(memory int64, toPipe bool) pool {
	share := poolShare
	if toPipe {
		share = pipeShare
	}
	return pool{capacity: int(float64(memory) * share / chunkSize)}
}

// get returns an empty chunk with one user, or nil if the memory is used up.
func (p *pool) get() (c *chunk) {
	if p.used == p.capacity {
		return nil
	}
	p.used++
	if last := len(p.free) - 1; last >= 0 {
		c, p.free = p.free[last], p.free[:last]
	} else {
		c = &chunk{data: make([]byte, 0, chunkSize)}
	}
	c.ids, c.data, c.users = c.ids[:0], c.data[:0], 1
	return c
}

func (p *pool) release(c *chunk) {
	if c.users--; c.users == 0 {
		p.used--
		p.free = append(p.free, c)
	}
}

// tight reports whether it is time to move symbols to the store.
func (p *pool) tight() bool { return p.used > p.capacity/2 }

// window returns how many whole blocks fit.
func (p *pool) window() uint32 { return uint32(p.capacity / chunksPerBlock) }

// A loan is a chunk's symbols as they were when a job borrowed them.
type loan struct {
	chunk *chunk
	ids   []uint32
	data  []byte
}

func borrow(loans []loan, chunks []*chunk) []loan {
	for _, c := range chunks {
		c.users++
		loans = append(loans, loan{c, c.ids, c.data})
	}
	return loans
}

func (p *pool) giveBack(loans []loan) {
	for _, l := range loans {
		p.release(l.chunk)
	}
}

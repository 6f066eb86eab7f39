package store

import (
	"slices"
	"sync"

	"downpour/internal/base/addrspace"
)

// maxOpenSymbolFiles bounds one transfer's descriptors. That many files cover 16 GiB of content.
const maxOpenSymbolFiles = 32

// processMappings serves all transfers, since they share the address space.
var processMappings = newMappings(addrspace.MaxMapped)

// mappings decide which symbol files stay open. bbolt maps the whole of an open file, so
// they bound the mapped bytes as well as the descriptors. They are safe for concurrent use.
type mappings struct {
	maxBytes int64

	mu       sync.Mutex
	released sync.Cond
	open     []*mapping // the last used last
}

// A mapping is the address space that is set aside for one symbol file.
type mapping struct {
	file  *symbolFile
	bytes int64
	users int
}

func newMappings(maxBytes int64) *mappings {
	m := &mappings{maxBytes: maxBytes}
	m.released.L = &m.mu
	return m
}

// reserve makes room for a file to be open and to grow by some bytes, until release is called.
// It closes the files that have been idle longest, and waits if the address space is
// taken by files in use. So the caller must not hold another reservation.
func (m *mappings) reserve(file *symbolFile, growth int64) *mapping {
	m.mu.Lock()
	defer m.mu.Unlock()
	for !m.makeRoom(file, file.mappedBytes(growth)) {
		m.released.Wait()
	}
	own := &mapping{file: file}
	if i := m.index(file); i >= 0 {
		own = m.open[i]
		m.open = slices.Delete(m.open, i, i+1)
	}
	own.bytes = max(own.bytes, file.mappedBytes(growth))
	own.users++
	m.open = append(m.open, own)
	return own
}

func (m *mappings) release(own *mapping) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if own.users--; own.users == 0 {
		own.bytes = own.file.mappedBytes(0)
	}
	m.released.Broadcast()
}

// makeRoom closes idle files, and reports whether file may then map that many bytes. A file that is alone always may.
func (m *mappings) makeRoom(file *symbolFile, bytes int64) bool {
	others, siblings := int64(0), 0
	for _, other := range m.open {
		if other.file != file {
			others += other.bytes
			if other.file.dir == file.dir {
				siblings++
			}
		}
	}
	fits := func() bool { return others == 0 || others+bytes <= m.maxBytes }
	m.open = slices.DeleteFunc(m.open, func(other *mapping) bool {
		isSibling := other.file.dir == file.dir
		inTheWay := !fits() || isSibling && siblings >= maxOpenSymbolFiles
		if !inTheWay || other.file == file || other.users > 0 || !other.file.closeIfIdle() {
			return false
		}
		if others -= other.bytes; isSibling {
			siblings--
		}
		return true
	})
	return fits()
}

// close closes a file unless it is in use, and takes back what was set aside for it.
func (m *mappings) close(file *symbolFile) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := m.index(file); i >= 0 && m.open[i].users == 0 && file.closeIfIdle() {
		m.open = slices.Delete(m.open, i, i+1)
	}
	m.released.Broadcast()
}

func (m *mappings) index(file *symbolFile) int {
	return slices.IndexFunc(m.open, func(other *mapping) bool { return other.file == file })
}

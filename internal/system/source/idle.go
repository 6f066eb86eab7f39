package source

import (
	"errors"
	"slices"
	"sync"
)

// maxIdleFiles bounds the descriptors kept between blocks. It is enough for
// every core to work on a few big files at once.
const maxIdleFiles = 32

// idleFiles keeps big files open between their blocks. It is safe for concurrent
// use: a file is either idle here, or in the hands of one reader.
type idleFiles struct {
	mu     sync.Mutex
	files  []idleFile // the longest idle first
	closed bool
}

type idleFile struct {
	entry int
	file  *file
}

// take returns an open file for the entry, or nil.
func (p *idleFiles) take(entry int) *file {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.files, func(f idleFile) bool { return f.entry == entry })
	if i < 0 {
		return nil
	}
	f := p.files[i].file
	p.files = slices.Delete(p.files, i, i+1)
	return f
}

func (p *idleFiles) put(entry int, f *file) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.files = append(p.files, idleFile{entry, f})
	if p.closed || len(p.files) > maxIdleFiles {
		_ = p.files[0].file.Close() // only read
		p.files = slices.Delete(p.files, 0, 1)
	}
}

func (p *idleFiles) close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.files {
		err = errors.Join(err, f.file.Close())
	}
	p.files, p.closed = nil, true
	return err
}

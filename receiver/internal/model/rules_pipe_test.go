package model

import (
	"bytes"
)

// A pipe is the output of one process. It must hold a prefix of one transfer's content.
type pipe struct {
	w      *world
	length int
	// written has a content's own copy of each write, so that no write needs to be copied.
	written  [][]byte
	transfer uint64
}

func (p *pipe) Write(data []byte) (int, error) {
	sources := p.w.sources(func(c *content) bool {
		return p.startsLike(c) && bytes.HasPrefix(c.files[c.offer.Name][p.length:], data)
	})
	if len(sources) == 0 {
		broken("after %d bytes the pipe got %s, and so holds the start of no content that --only lets in", p.length, labelsOf(data))
	}
	c := sources[0].content
	p.written = append(p.written, c.files[c.offer.Name][p.length:][:len(data)])
	p.length += len(data)
	return len(data), nil
}

// startsLike reports whether content is one file that starts with all that was written.
func (p *pipe) startsLike(c *content) bool {
	rest, ok := c.files[c.offer.Name], c.offer.Entries == 1
	for i := 0; ok && i < len(p.written); i++ {
		rest, ok = bytes.CutPrefix(rest, p.written[i])
	}
	return ok
}

func (p *pipe) holds(c *content) bool { return int64(p.length) == c.offer.Bytes && p.startsLike(c) }

func (p *pipe) writtenBy(transfer uint64) {
	if p.transfer != 0 && p.transfer != transfer {
		broken("transfers %d and %d have written to one pipe", p.transfer, transfer)
	}
	p.transfer = transfer
}

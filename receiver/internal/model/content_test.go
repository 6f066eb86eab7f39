package model

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A shape is the paths that a sender was given. "a" is always a folder, and "b" and "c" are files.
type shape string

const (
	smallFolder shape = "a(2)"
	wideFolder  shape = "a(9)" // it has two record pages
	folderAndB  shape = "a(2)+b"
	fileB       shape = "b"
	filesBAndC  shape = "b+c"
	fileC       shape = "c"
	// Only a file of several blocks can have records in two pages, and so be a mix of
	// two runs. These two shapes have one, and cost far more than the others.
	largeFolder shape = "a(large)"
	largeFileB  shape = "b(large)"
)

type listedFile struct {
	path string
	size int
}

func (s shape) files() (files []listedFile) {
	inFolder := func(count int) {
		for i := range count {
			// Some take several symbols, so that a block can be half here.
			files = append(files, listedFile{fmt.Sprint("a/", i), 40 + i%3*450})
		}
	}
	b, c := listedFile{"b", 600}, listedFile{"c", 50}
	switch s {
	case smallFolder:
		inFolder(2)
	case wideFolder:
		inFolder(index.RecordsPerPage + 1)
	case folderAndB:
		inFolder(2)
		files = append(files, b)
	case fileB:
		files = append(files, b)
	case filesBAndC:
		files = append(files, b, c)
	case fileC:
		files = append(files, c)
	case largeFolder:
		inFolder(index.RecordsPerPage - 1)
		files = append(files, listedFile{"a/large", index.BlockSize + 40})
	case largeFileB:
		files = append(files, listedFile{"b", index.RecordsPerPage*index.BlockSize + 40})
	}
	return files
}

// versions is how many there are of each shape.
const versions = 4

// A version names one content. Those of one shape with sameTimes have one id, and other bytes.
type version struct {
	shape     shape
	number    int
	sameTimes bool
}

// revision returns the version in which a file last changed. Versions 0 and 1 differ in
// all files, 1 and 2 only in the last, and 2 and 3 only in the first.
func (v version) revision(file, files int) int {
	switch {
	case v.number == 3 && file == 0:
		return 3
	case v.number >= 2 && file == files-1:
		return 2
	}
	return min(v.number, 1)
}

// A content is what one sender has to send, with its index.
type content struct {
	label string
	// offer has what follows from the content alone.
	offer   wire.Offer
	names   []string
	entries []index.Entry
	files   map[string][]byte
	pages   [][]byte
	blocks  [][]byte
	records []index.Record

	encoders map[[2]int]*raptorq.Encoder // by block and symbol size
}

func (c *content) String() string { return c.label }

// contents are built once, since encoding a listing takes as long as much of a history.
var contents = map[version]*content{}

func (v version) content() *content {
	if contents[v] == nil {
		contents[v] = v.build()
	}
	return contents[v]
}

func (v version) build() *content {
	const firstTime, second = 1_600_000_000e9, 1e9
	c := &content{label: fmt.Sprintf("%s v%d", v.shape, v.number), files: map[string][]byte{}}
	if v.sameTimes {
		c.label += " with the same times"
	}
	files := v.shape.files()
	if strings.HasPrefix(files[0].path, "a/") {
		c.entries = append(c.entries, index.Entry{Path: "a", Kind: index.Folder, Mode: 0o755, MTime: firstTime})
	}
	var all []byte
	for i, f := range files {
		// A class of its own gives a small file a block of its own.
		e := index.Entry{Path: f.path, Size: int64(f.size), Mode: 0o644, MTime: firstTime, Class: uint8(i)}
		revision := v.revision(i, len(files))
		if !v.sameTimes {
			e.MTime += int64(revision+1) * second
		}
		c.entries, c.files[f.path] = append(c.entries, e), fileBytes(fmt.Sprintf("%s r%d", f.path, revision), f.size)
		all = append(all, c.files[f.path]...)
	}
	must(index.Validate(c.entries))
	layout := index.NewLayout(c.entries)
	for block := range layout.Blocks() {
		offset, length := layout.Block(block)
		c.blocks = append(c.blocks, all[offset:][:length])
	}
	for _, e := range c.entries {
		if e.TopLevel() {
			c.names = append(c.names, e.Path)
		}
	}
	c.pages = index.EncodeListing(c.entries, nil)
	c.offer = wire.Offer{ID: index.ListingDigest(digestsOf(c.pages)), Entries: len(c.entries), ListingPages: uint32(len(c.pages))}
	c.describe(index.RecordsPerPage)
	return c
}

// newStream returns a stream of three blocks that no other run has.
func newStream(name string, run uint64) *content {
	const blocks, blockSize = 3, 500
	label := fmt.Sprintf("%s stream %x", name, run>>48)
	data := fileBytes(label, blocks*blockSize)
	c := &content{
		label: label, names: []string{name}, files: map[string][]byte{name: data}, blocks: slices.Collect(slices.Chunk(data, blockSize)),
		offer: wire.Offer{ID: index.Sum(fmt.Append(nil, run)), Entries: 1, Stream: true},
	}
	c.describe(1)
	return c
}

// describe adds the records and their pages, and completes the offer.
func (c *content) describe(perPage int) {
	o := &c.offer
	for _, block := range c.blocks {
		c.records = append(c.records, index.NewRecord(o.Bytes, block))
		o.Bytes += int64(len(block))
	}
	for first := 0; first < len(c.records); first += perPage {
		c.pages = append(c.pages, index.AppendRecords(nil, uint32(first), c.records[first:min(first+perPage, len(c.records))]))
	}
	o.Name, o.Several, o.Blocks = c.names[0], len(c.names) > 1, uint32(len(c.blocks))
	o.Ended, o.End = true, index.NewEnd(o.ID, o.Blocks, o.Bytes, digestsOf(c.pages[o.ListingPages:])).Digest
	c.encoders = map[[2]int]*raptorq.Encoder{}
}

// fileBytes repeats a label. The middle of a large file is zeros, which need not be sent.
func fileBytes(label string, size int) []byte {
	data := bytes.Repeat([]byte(label+";"), size/len(label)+1)[:size]
	if size > index.BlockSize {
		clear(data[index.BlockSize : size/index.BlockSize*index.BlockSize])
	}
	return data
}

// labelsOf shows a file's bytes by their start and their end.
func labelsOf(data []byte) string {
	const shown = 16
	return fmt.Sprintf("%q...%q", data[:min(shown, len(data))], data[max(0, len(data)-shown):])
}

func digestsOf(pages [][]byte) (digests []index.Digest) {
	for _, page := range pages {
		digests = append(digests, index.Sum(page))
	}
	return digests
}

// appendSymbol appends one symbol of a block.
func (c *content) appendSymbol(b []byte, block, symbolSize int, id uint32) []byte {
	key := [2]int{block, symbolSize}
	if c.encoders[key] == nil {
		encoder, err := raptorq.NewEncoder(c.blocks[block], symbolSize)
		must(err)
		c.encoders[key] = encoder
	}
	return c.encoders[key].AppendSymbol(b, id)
}

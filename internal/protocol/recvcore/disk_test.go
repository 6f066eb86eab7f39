package recvcore

import (
	"maps"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
)

// indexStep is the bytes of old files that one job indexes.
const indexStep = 256 * mib

// A disk carries out jobs in memory. It outlives a core, as a real one outlives a process.
// It counts the symbols that it is given, and keeps none.
type disk struct {
	history admission.Records
	// pages are by the id of their transfer, and opened are those ids by the transfers' numbers.
	pages  map[index.Digest]map[uint32][]byte
	opened map[uint64]index.Digest
	blocks map[index.Record]bool
	// old is the bytes of old files that have yet to be indexed. They hold nothing of use.
	old int64

	// written is the bytes of all blocks in the order of their writing, as a pipe would get them.
	written                []byte
	symbolBytes, pageBytes int
}

func newDisk() *disk {
	return &disk{pages: map[index.Digest]map[uint32][]byte{}, opened: map[uint64]index.Digest{}, blocks: map[index.Record]bool{}}
}

func (d *disk) carryOut(job Job) error {
	switch job := job.(type) {
	case *ReadHistory:
		job.Records = d.history.Read(job.Signer, job.Keys)
	case *WriteHistory:
		d.history.Write(job.Signer, job.Updates)
	case *Open:
		id := job.Offer.ID
		d.opened[job.Transfer], job.Pages = id, maps.Clone(d.pages[id])
		if d.pages[id] == nil {
			job.Fresh = d.old == 0
			d.pages[id] = map[uint32][]byte{}
		}
	case *DecodeListing:
		entries, err := index.DecodeListing(job.Pages, job.Entries, nil)
		if err != nil {
			return err
		}
		job.Listing = admission.NewListing(entries)
	case *Survey:
		if len(d.blocks) > 0 {
			job.Local.Add(0, job.Layout.Blocks())
		}
		job.Old = d.old > 0
	case *ListOld:
		job.Work[0], job.Used, job.Reach = d.old, job.Memory, index.MaxBlocks
	case *IndexOld:
		d.old -= min(d.old, indexStep)
		job.Left = d.old
	case *Block:
		return d.work(&job.Work)
	case *Checkpoint:
		job.Reach = index.MaxBlocks
		d.savePages(job, job.Pages)
		for _, save := range job.Symbols {
			for _, some := range save.Symbols {
				d.symbolBytes += len(some.Data)
			}
		}
	case *Publish:
		d.savePages(job, job.Pages)
	case *Commit:
		d.history.Write(job.Status.Signer, job.Updates)
		job.Receipt = job.Status.Name
	}
	return nil
}

func (d *disk) savePages(job Job, pages map[uint32][]byte) {
	for number, page := range pages {
		d.pages[d.opened[job.Of().Transfer]][number] = page
		d.pageBytes += len(page)
	}
}

func (d *disk) work(w *blocks.Work) error {
	if !w.Decode {
		if w.Record.Zeros || d.blocks[w.Record] {
			w.Result = blocks.Settled
		}
		return nil
	}
	decoder, err := raptorq.NewDecoder(int(w.Record.Length), w.SymbolSize)
	if err != nil {
		return err
	}
	distinct := map[uint32]bool{}
	for _, some := range w.Symbols {
		for i, id := range some.IDs {
			distinct[id] = true
			if err := decoder.Add(id, some.Data[i*w.SymbolSize:][:w.SymbolSize]); err != nil {
				return err
			}
		}
	}
	switch data, err := decoder.Decode(); {
	case err != nil:
		w.Result, w.Distinct = blocks.Short, len(distinct)
	case !w.Record.Matches(data):
		w.Result = blocks.Wrong
	default:
		w.Result, d.blocks[w.Record], d.written = blocks.Settled, true, append(d.written, data...)
	}
	return nil
}

package raptorq

import "iter"

// A layout places one source block in its object (section 4.4.1.2).
//
// Sub-blocks need no codec of their own. Each byte position of a symbol is coded alone,
// so it is enough to put each symbol's sub-symbols side by side and code the block whole.
type layout struct {
	oti    OTI
	offset int64 // in the object
	length int64 // of its data there, without padding
	k      int   // zero if there are more blocks than symbols
}

// layout returns the place of a source block. The OTI must be valid.
func (o OTI) layout(block int) layout {
	first, k := partition(int(o.symbols()), int(o.SourceBlocks), block)
	size := int64(o.SymbolSize)
	offset := min(int64(first)*size, o.TransferLength)
	return layout{o, offset, min(int64(k)*size, o.TransferLength-offset), k}
}

// partition cuts total into nearly equal parts, the longer first, and returns part i.
func partition(total, parts, i int) (start, length int) {
	short, longParts := total/parts, total%parts
	return i*short + min(i, longParts), short + oneIf(i < longParts)
}

// paddedLength returns the size of the block's K symbols.
func (l layout) paddedLength() int64 { return int64(l.k) * int64(l.oti.SymbolSize) }

// A subSymbol is a run of bytes that is in one piece both in the object and in a symbol.
type subSymbol struct {
	inData   int64 // from the block's offset
	inSymbol int
	length   int // without padding
}

// subSymbols yields the parts of a source symbol that hold data, in order.
func (l layout) subSymbols(esi int) iter.Seq[subSymbol] {
	return func(yield func(subSymbol) bool) {
		align := int(l.oti.Alignment)
		for n := range int(l.oti.SubBlocks) {
			start, units := partition(int(l.oti.SymbolSize)/align, int(l.oti.SubBlocks), n)
			at := int64(start*align)*int64(l.k) + int64(esi)*int64(units*align)
			if at >= l.length || !yield(subSymbol{at, start * align, int(min(int64(units*align), l.length-at))}) {
				return
			}
		}
	}
}

// unpaddedSize returns how much of a symbol comes before its padding.
func (l layout) unpaddedSize(esi uint32) (size int) {
	if esi >= uint32(l.k) {
		return int(l.oti.SymbolSize)
	}
	for sub := range l.subSymbols(int(esi)) {
		size = sub.inSymbol + sub.length
	}
	return size
}

// toSymbols returns the block's source symbols, one after another.
func (l layout) toSymbols(object []byte) []byte {
	data := object[l.offset:][:l.length]
	if l.oti.SubBlocks == 1 {
		return data
	}
	symbols := make([]byte, l.paddedLength())
	for esi := range l.k {
		for sub := range l.subSymbols(esi) {
			copy(symbols[esi*int(l.oti.SymbolSize)+sub.inSymbol:], data[sub.inData:][:sub.length])
		}
	}
	return symbols
}

// fromSymbols is the inverse of toSymbols.
func (l layout) fromSymbols(object, symbols []byte) {
	data := object[l.offset:][:l.length]
	for esi := range l.k {
		for sub := range l.subSymbols(esi) {
			copy(data[sub.inData:][:sub.length], symbols[esi*int(l.oti.SymbolSize)+sub.inSymbol:])
		}
	}
}

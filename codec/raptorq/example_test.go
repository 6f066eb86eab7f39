package raptorq_test

import (
	"errors"
	"fmt"
	"log"

	"downpour/codec/raptorq"
)

func Example() {
	const symbolSize = 8
	block := []byte("Any six symbols will nearly always do for this.")
	enc, err := raptorq.NewEncoder(block, symbolSize)
	if err != nil {
		log.Fatal(err)
	}
	dec, err := raptorq.NewDecoder(len(block), symbolSize)
	if err != nil {
		log.Fatal(err)
	}
	var symbol []byte
	for esi := uint32(0); ; esi += 2 { // every other symbol is lost
		symbol = enc.AppendSymbol(symbol[:0], esi)
		if err := dec.Add(esi, symbol); err != nil {
			log.Fatal(err)
		}
		if got, err := dec.Decode(); !errors.Is(err, raptorq.ErrNeedMore) {
			fmt.Printf("After symbol %d: %s\n", esi, got)
			return
		}
	}
	// Output: After symbol 10: Any six symbols will nearly always do for this.
}

func ExampleObjectEncoder() {
	object := []byte("An object is cut into blocks, and each packet names its block.")
	oti := raptorq.OTI{TransferLength: int64(len(object)), SymbolSize: 8, SourceBlocks: 2, SubBlocks: 1, Alignment: 4}
	enc, err := raptorq.NewObjectEncoder(object, oti)
	if err != nil {
		log.Fatal(err)
	}
	dec, err := raptorq.NewObjectDecoder(oti)
	if err != nil {
		log.Fatal(err)
	}
	for block := range oti.SourceBlocks {
		k := oti.SourceSymbols(block) // send repair symbols only, with one to spare
		packet, err := enc.AppendPacket(nil, raptorq.PayloadID{Block: block, ESI: uint32(k)}, k+1)
		if err != nil {
			log.Fatal(err)
		}
		if err := dec.Add(packet); err != nil {
			log.Fatal(err)
		}
	}
	got, err := dec.Decode()
	fmt.Println(string(got), err)
	// Output: An object is cut into blocks, and each packet names its block. <nil>
}

package main

import (
	"bytes"
	"compress/flate"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"downpour/codec/adaptive"
)

const (
	textSize    = 300_000
	messageSize = 500
	roundTrip   = 10 // messages that are sent while a request is on its way
)

// messageFigures sends English text in small messages over a lossy link.
func messageFigures(tree string) error {
	text, err := os.ReadFile(filepath.Join(tree, "testdata", "Isaac.Newton-Opticks.txt"))
	if err != nil {
		return err
	}
	messages := slices.Collect(slices.Chunk(text[:textSize], messageSize))
	fmt.Printf("English text, %d bytes in messages of %d, from a model that knows nothing\n", textSize, messageSize)
	fmt.Printf("  %-32s %5.1f%%\n", "DEFLATE on each message", 100*float64(deflated(messages))/textSize)
	for _, loss := range []float64{0, 0.01, 0.1, 0.3} {
		start := cpuTime()
		size, err := stream(messages, loss)
		if err != nil {
			return err
		}
		fmt.Printf("  %-32s %5.1f%%  %4d ns a byte for both ends\n", fmt.Sprintf("adaptive, %.0f%% loss each way", 100*loss),
			100*float64(size)/textSize, (cpuTime()-start).Nanoseconds()/textSize)
	}
	return nil
}

// stream returns the coded size of all messages, the lost ones too.
func stream(messages [][]byte, loss float64) (size int, err error) {
	base := adaptive.NewModel()
	writer, reader := adaptive.NewWriter(base), adaptive.NewReader(base)
	random := rand.New(rand.NewPCG(1, 1))
	var requests [roundTrip][]byte
	for i, message := range messages {
		writer.Apply(requests[i%roundTrip])
		data := writer.Encode(nil, uint16(i), message)
		size += len(data)
		if random.Float64() >= loss {
			got, err := reader.Decode(nil, uint16(i), data, messageSize)
			if err != nil {
				return 0, fmt.Errorf("message %d: %w", i, err)
			}
			if !bytes.Equal(got, message) {
				return 0, fmt.Errorf("message %d changed on its way", i)
			}
		}
		if requests[i%roundTrip] = reader.Request(); random.Float64() < loss {
			requests[i%roundTrip] = nil
		}
	}
	return size, nil
}

func deflated(messages [][]byte) int {
	var out bytes.Buffer
	w, _ := flate.NewWriter(&out, flate.BestCompression) // the level is valid, and a Buffer never fails
	for _, message := range messages {
		w.Reset(&out)
		_, _ = w.Write(message)
		_ = w.Close()
	}
	return out.Len()
}

package store

import (
	"iter"
	"slices"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// A change log lists the paths that a transfer has created or replaced in Out. With
// the facts of a delivery at its end, it is a receipt. Each frame starts with its kind.
const (
	pathsFrame = 0
	factsFrame = 1
)

// pathsFrameBytes limits what one spot of damage costs.
const pathsFrameBytes = 32 << 10

func encodePaths(paths iter.Seq[string]) (frames []byte) {
	payload := []byte{pathsFrame}
	for path := range paths {
		if payload = field.AppendPrefixed(payload, path); len(payload) >= pathsFrameBytes {
			frames, payload = appendFrame(frames, payload), payload[:1]
		}
	}
	if len(payload) > 1 {
		frames = appendFrame(frames, payload)
	}
	return frames
}

func appendFacts(frames, facts []byte) []byte {
	return appendFrame(frames, append([]byte{factsFrame}, facts...))
}

// parsePaths returns the paths in a change log's frames, sorted and without repeats.
func parsePaths(payloads [][]byte) (paths []string) {
	for _, payload := range payloads {
		if len(payload) == 0 || payload[0] != pathsFrame {
			continue
		}
		for in := field.NewReader(payload[1:]); in.Len() > 0; {
			if path := in.Prefixed(index.MaxPath); len(path) > 0 {
				paths = append(paths, string(path))
			}
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// parseFacts returns the last facts in a change log's frames. Earlier ones are from deliveries that were cut short.
func parseFacts(payloads [][]byte) (facts []byte, found bool) {
	for _, payload := range slices.Backward(payloads) {
		if len(payload) > 0 && payload[0] == factsFrame {
			return slices.Clone(payload[1:]), true
		}
	}
	return nil, false
}

// saveChanges logs paths that are about to be created or replaced, if a queue of receipts is open.
func (s *stateFiles) saveChanges(paths iter.Seq[string]) error {
	if !s.logsChanges() {
		return nil
	}
	return s.append(changesFile, encodePaths(paths))
}

// mendChanges writes the log anew if it is damaged, as an append that was cut short
// leaves it. So any damage in a receipt came later, and means that paths are lost.
func (s *stateFiles) mendChanges() error {
	payloads, damaged, err := readFrames(s.dir, changesFile)
	if err != nil || !damaged {
		return err
	}
	s.warn("skipped a damaged part of %s: the list of changed paths may be incomplete", s.dir.Path(changesFile))
	return replaceFile(s.dir, changesFile, encodePaths(slices.Values(parsePaths(payloads))), true)
}

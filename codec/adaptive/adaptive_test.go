package adaptive

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
)

func statuses(n int) [][]byte {
	random, messages := rand.New(rand.NewPCG(1, 1)), make([][]byte, n)
	for i := range messages {
		messages[i] = status(random, i)
	}
	return messages
}

var trained = sync.OnceValue(func() *Model { return NewModel(statuses(500)...) })

// TestFormat fails when the coded bytes change, which breaks every released peer.
func TestFormat(t *testing.T) {
	hello := []byte("hello, hello")
	if got, want := fmt.Sprintf("%x", NewWriter(NewModel(hello)).Encode(nil, 0, hello)), "01fe7fb932fa86"; got != want {
		t.Errorf("one message is %s, want %s", got, want)
	}
	writer, reader := NewWriter(trained()), NewReader(trained())
	var traffic []byte
	for i, message := range statuses(200) {
		data := writer.Encode(nil, uint16(i), message)
		if _, err := reader.Decode(nil, uint16(i), data, len(message)); err != nil {
			t.Fatal(err)
		}
		writer.Apply(reader.Request())
		traffic = append(append(traffic, data...), reader.Request()...)
	}
	if got, want := fmt.Sprintf("%08x", crc32.ChecksumIEEE(traffic)), "42e43bcb"; got != want {
		t.Errorf("the traffic's CRC is %s, want %s", got, want)
	}
}

func TestEnglishText(t *testing.T) {
	root, _ := exec.Command("go", "env", "GOROOT").Output() // a failure shows below
	text, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(root)), "src", "testdata", "Isaac.Newton-Opticks.txt"))
	if err != nil {
		t.Skipf("Go's sample text is not installed: %v", err)
	}
	for loss, want := range map[float64]float64{0: 0.45, 0.1: 0.5} {
		l, rest := newLink(t, 1, path{loss: loss, delay: 3}, path{loss: loss, delay: 3}), bytes.NewBuffer(text)
		l.message = func(int) []byte { return rest.Next(500) }
		if got := l.run(600); got.ratio() > want || got.refused > 0 {
			t.Errorf("at a loss of %v the size is %.3f, and %d are refused", loss, got.ratio(), got.refused)
		}
	}
}

func TestEveryLengthRoundTripsAfterDst(t *testing.T) {
	l := newLink(t, 1, path{}, path{})
	for _, length := range []int{0, 1, 2, fixedPart + 1, maxLearned + 1, maxCoded, maxCoded + 1} {
		message := make([]byte, length)
		l.message = func(int) []byte { return message }
		l.run(20)
		data := l.writer.Encode([]byte("to"), uint16(l.now), message)
		got, err := l.reader.Decode([]byte("at"), uint16(l.now), data[2:], length)
		if err != nil || string(data[:2]) != "to" || string(got) != "at"+string(message) {
			t.Errorf("%d bytes came back as %d: %v", length, len(got)-2, err)
		}
		if got, err := l.reader.Decode([]byte("at"), uint16(l.now), data[2:], length-1); !errors.Is(err, ErrDamaged) || string(got) != "at" {
			t.Errorf("%d bytes past the limit give %d: %v", length, len(got)-2, err)
		}
		l.now++
	}
}

func TestOneModelServesManyGoroutines(t *testing.T) {
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			writer := NewWriter(trained())
			for i, message := range statuses(100) {
				data := writer.Encode(nil, uint16(i), message)
				if got, err := trained().Decode(nil, data, 100); err != nil || !bytes.Equal(got, message) || len(data) > len(message)/2 {
					t.Errorf("%x came back as %x from %d bytes: %v", message, got, len(data), err)
				}
			}
		})
	}
	group.Wait()
}

func TestMostDamageIsRefused(t *testing.T) {
	tried, accepted := 0, 0
	for _, message := range statuses(100) {
		data := NewWriter(trained()).Encode(nil, 0, message)
		for bit := 8; bit < 8*len(data); bit++ {
			damaged := bytes.Clone(data)
			damaged[bit/8] ^= 1 << (bit % 8)
			if _, err := trained().Decode(nil, damaged, 100); err == nil {
				accepted++
			}
			tried++
		}
	}
	if accepted > tried/200 {
		t.Errorf("%d of %d damaged messages are accepted", accepted, tried)
	}
}

// A message that is a whole wrap late can carry the name of the model in use.
func TestAMessageAWrapLateIsRefused(t *testing.T) {
	l := newLink(t, 1, path{}, path{})
	l.run(200)
	old := l.writer.current.model.after(nil, nil) // a copy, since the writer learns in place
	l.run(200)
	header := byte(headerLater + batchesBetween(l.writer.current.update.newest, uint16(l.now)))
	for i := range 1000 {
		message := status(l.random, l.now-200+i)
		got, err := l.reader.Decode(nil, uint16(l.now), old.encode([]byte{header}, message), 100)
		if !errors.Is(err, ErrDamaged) {
			t.Errorf("%x gives %x, %v", message, got, err)
		}
	}
}

func TestBaseCodingDoesNotAllocate(t *testing.T) {
	writer, message := NewWriter(trained()), statuses(1)[0]
	data, got := make([]byte, 0, 100), make([]byte, 0, 100)
	allocations := testing.AllocsPerRun(10, func() {
		got, _ = trained().Decode(got[:0], writer.Encode(data, 0, message), 100)
	})
	if allocations > 0 || !bytes.Equal(got, message) {
		t.Errorf("got %x in %v allocations", got, allocations)
	}
}

func TestLearningReusesItsModels(t *testing.T) {
	l, models := newLink(t, 1, path{}, path{}), map[*Model]bool{}
	for range 30 {
		l.run(20)
		models[l.writer.current.model], models[l.reader.last().model] = true, true
	}
	if len(models) > readerModels+1 || !reflect.DeepEqual(l.base, NewModel()) {
		t.Errorf("the two sides made %d models, or changed the base model", len(models))
	}
}

func TestALongIntervalLearnsRarelyAndKeepsItsModel(t *testing.T) {
	lossy := path{loss: 0.2, delay: 30}
	l, births := newLink(t, 1, lossy, lossy), map[uint16]bool{}
	l.reader.SetMaxInterval(1 << 20)
	if got := l.run(1000); got.ratio() > 0.6 {
		t.Errorf("the first messages have a size of %.2f", got.ratio())
	}
	for range 200 {
		if got := l.run(20); got.refused > 0 || l.writer.current.model == nil || l.writer.current.update.onBase {
			t.Fatalf("the stream started again at message %d", l.now)
		}
		births[l.writer.current.update.newest] = true
	}
	if len(births) < 4000/longestInterval-1 || len(births) > 20 {
		t.Errorf("4000 messages used %d models", len(births))
	}
}

// FuzzStream feeds a working stream one bad message and one bad request. It must go on.
func FuzzStream(f *testing.F) {
	f.Add(uint16(40), []byte{headerLater, 1, 2, 3}, StopRequest())
	f.Add(uint16(39), []byte{headerKept, 'x'}, update{newest: 39, older: 7, onBase: true}.append(nil))
	f.Add(uint16(9000), []byte{headerFirst}, []byte{requestStart})
	f.Add(uint16(45), []byte{headerCoded, 0xFF, 0xFF}, []byte{})
	f.Fuzz(func(t *testing.T, number uint16, data, request []byte) {
		l := newLink(t, 1, path{}, path{})
		l.now = 0
		l.run(40)
		if got, _ := l.reader.Decode(nil, number, data, 100); len(got) > 100 {
			t.Errorf("got %d bytes, past the limit", len(got))
		}
		l.writer.Apply(request)
		if got := l.run(40); got.refused > 0 {
			t.Errorf("%d good messages are refused", got.refused)
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	writer, messages := NewWriter(trained()), statuses(64)
	data := make([]byte, 0, 100)
	for i := 0; b.Loop(); i++ {
		data = writer.Encode(data[:0], uint16(i), messages[i%len(messages)])
	}
}

func BenchmarkLearnBatch(b *testing.B) {
	base, messages := trained(), statuses(batchSize)
	var spare *Model
	for b.Loop() {
		spare = base.after(messages, spare)
	}
}

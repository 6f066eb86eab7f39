package adaptive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"testing"
)

// A path is one direction of a simulated link. Time is counted in messages.
type path struct {
	loss, repeat, damage float64
	delay, jitter        int
	straggle             float64 // the chance of a further delay of up to 3,000
}

// A link joins a Writer to a Reader, and checks each message that it delivers.
type link struct {
	t         *testing.T
	random    *rand.Rand
	out, back path
	message   func(now int) []byte

	base   *Model
	writer *Writer
	reader *Reader // nil while only the base model listens
	now    int
	due    map[int][]func()
	tally
}

type tally struct{ raw, coded, arrived, refused int }

func (t tally) ratio() float64 { return float64(t.coded) / float64(t.raw) }

// newLink returns a link whose numbers wrap after 500 messages.
func newLink(t *testing.T, seed uint64, out, back path) *link {
	l := &link{t: t, random: rand.New(rand.NewPCG(seed, 1)), out: out, back: back, base: NewModel(), now: 1<<16 - 500}
	l.writer, l.reader, l.due = NewWriter(l.base), NewReader(l.base), map[int][]func(){}
	l.message = func(now int) []byte { return status(l.random, now) }
	return l
}

// status returns a message of constants, a clock, slow counters and a ragged end.
func status(random *rand.Rand, now int) []byte {
	b := binary.BigEndian.AppendUint32([]byte{0, 0x51, 0xA7, 3, 0, 0, 9, 0xC4}, uint32(now)*10)
	b = binary.BigEndian.AppendUint64(b, uint64(now/300)<<32|5000+random.Uint64()%4)
	for range random.Uint64() % 4 {
		b = append(b, 1, byte(random.Uint64()%8))
	}
	return b
}

func (l *link) carry(p path, data []byte, deliver func([]byte)) {
	for again := true; again; again = l.random.Float64() < p.repeat {
		if l.random.Float64() < p.loss {
			continue
		}
		at, data := l.now+p.delay+l.random.IntN(p.jitter+1), bytes.Clone(data)
		if l.random.Float64() < p.straggle {
			at += l.random.IntN(3000)
		}
		if len(data) > 0 && l.random.Float64() < p.damage {
			data[l.random.IntN(len(data))] ^= 1 << l.random.IntN(8)
		}
		l.due[at] = append(l.due[at], func() { deliver(data) })
	}
}

// run sends n messages, with a request after every fifth, and returns their tally.
func (l *link) run(n int) tally {
	l.tally = tally{}
	for end := l.now + n; l.now < end; l.now++ {
		number, message := uint16(l.now), l.message(l.now)
		data := l.writer.Encode(nil, number, message)
		if len(data) > len(message)+1 {
			l.t.Fatalf("message %d grew from %d to %d bytes", l.now, len(message), len(data))
		}
		l.raw, l.coded = l.raw+len(message), l.coded+len(data)
		l.carry(l.out, data, func(data []byte) { l.receive(number, data, message) })
		if l.now%5 == 0 && l.reader != nil {
			l.carry(l.back, l.reader.Request(), l.writer.Apply)
		}
		for _, deliver := range l.due[l.now] {
			deliver()
		}
		delete(l.due, l.now)
	}
	return l.tally
}

func (l *link) receive(number uint16, data, want []byte) {
	got, err := l.base.Decode(nil, data, len(want))
	if l.reader != nil {
		got, err = l.reader.Decode(nil, number, data, len(want))
	}
	switch l.arrived++; {
	case errors.Is(err, ErrUnknownModel):
		l.refused++
	case err != nil || !bytes.Equal(got, want):
		l.t.Fatalf("message %d was decoded with the wrong model: %x, %v; want %x", number, got, err, want)
	}
}

func TestEveryMessageThatArrivesDecodes(t *testing.T) {
	for name, c := range map[string]struct{ out, back path }{
		"perfect":          {},
		"lossy":            {path{loss: 0.3, delay: 3}, path{loss: 0.3, delay: 3}},
		"shuffled":         {path{loss: 0.1, repeat: 0.2, jitter: 20}, path{loss: 0.1, repeat: 0.2, jitter: 20}},
		"two seconds":      {path{loss: 0.1, delay: 100, jitter: 10}, path{loss: 0.1, delay: 100, jitter: 10}},
		"a wild way back":  {path{loss: 0.05}, path{loss: 0.3, repeat: 0.5, jitter: 50, straggle: 0.2}},
		"damaged requests": {path{delay: 2}, path{damage: 0.5}},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLink(t, 1, c.out, c.back)
			first, then := l.run(1000), l.run(2000)
			if refused := first.refused + then.refused; refused > 0 || then.ratio() > 0.5 {
				t.Errorf("%d messages were refused, and the size is %.2f", refused, then.ratio())
			}
		})
	}
}

func TestStragglersDecodeOrAreRefused(t *testing.T) {
	wild := path{loss: 0.1, repeat: 0.1, jitter: 10, straggle: 0.05}
	got := newLink(t, 1, wild, wild).run(6000)
	if got.refused == 0 || got.refused > got.arrived/15 || got.ratio() > 0.5 {
		t.Errorf("got %+v", got)
	}
}

func TestReadersComeAndGo(t *testing.T) {
	for seed := range uint64(6) {
		p := path{loss: 0.1, repeat: 0.4, delay: int(seed), jitter: 8 * int(seed), straggle: 0.02}
		l := newLink(t, seed, p, p)
		for range 25 {
			l.run(l.random.IntN(200))
			if l.reader = nil; l.random.IntN(2) == 0 {
				l.carry(p, StopRequest(), l.writer.Apply)
				l.run(l.random.IntN(30))
			}
			l.reader = NewReader(l.base)
		}
		l.out.straggle = 0
		l.run(600)
		if got := l.run(600); got.refused > got.arrived/20 || got.ratio() > 0.6 {
			t.Errorf("seed %d: the last reader gets %+v", seed, got)
		}
	}
}

// Two readers that see nearly the same messages ask for different models of one age.
func TestAnotherReadersModelIsNeverUsed(t *testing.T) {
	base, random := NewModel(), rand.New(rand.NewPCG(1, 1))
	writer, obeyed, ignored := NewWriter(base), NewReader(base), NewReader(base)
	writer.Apply(obeyed.Request())
	learnedModels := 0
	for number := range uint16(200) {
		data := writer.Encode(nil, number, status(random, 0))
		if _, err := obeyed.Decode(nil, number, data, 100); err != nil {
			t.Fatal(err)
		}
		if number == 3 {
			continue
		}
		_, err := ignored.Decode(nil, number, data, 100)
		if data[0] >= headerFirst {
			if learnedModels++; !errors.Is(err, ErrUnknownModel) {
				t.Fatalf("message %d gives %v", number, err)
			}
		}
		ignored.Request()
		writer.Apply(obeyed.Request())
	}
	if learnedModels < 100 || !bytes.Equal(ignored.Request(), StopRequest()) {
		t.Errorf("after %d foreign messages the reader asks for %x", learnedModels, ignored.Request())
	}
}

func TestLearningResumesAfterAnOutage(t *testing.T) {
	for _, length := range []int{100, 600, 1200, 1<<15 + 100, 1<<16 - 20, 1 << 16} {
		l := newLink(t, 1, path{delay: 3}, path{delay: 3})
		l.run(300)
		message := l.message
		l.out.loss, l.message = 1, func(int) []byte { return nil }
		l.run(length)
		l.out.loss, l.message = 0, message
		if first, then := l.run(1200), l.run(200); first.refused+then.refused > 0 || then.ratio() > 0.5 {
			t.Errorf("after %d lost messages: %+v, then %+v", length, first, then)
		}
	}
}

func TestLearningResumesAfterNoise(t *testing.T) {
	l := newLink(t, 1, path{delay: 3}, path{delay: 3})
	l.run(300)
	message := l.message
	l.message = func(int) []byte { return binary.BigEndian.AppendUint64(nil, l.random.Uint64()) }
	l.run(1500)
	l.message = message
	if first, then := l.run(600), l.run(200); first.refused+then.refused > 0 || then.ratio() > 0.5 {
		t.Errorf("got %+v, then %+v", first, then)
	}
}

func TestWriterReturnsToTheBaseModel(t *testing.T) {
	for name, end := range map[string]func(*link){
		"when told":  func(l *link) { l.writer.Apply(StopRequest()) },
		"on its own": func(l *link) { l.run(ages*batchSize + 1) },
	} {
		l := newLink(t, 1, path{}, path{})
		l.run(100)
		l.reader = nil
		if got := l.run(10); got.refused != 10 {
			t.Fatalf("%s: the writer was not on a learned model", name)
		}
		end(l)
		if got := l.run(10); got.refused > 0 || l.writer.kept != nil {
			t.Errorf("%s: %d are refused, and %d are kept", name, got.refused, len(l.writer.kept))
		}
	}
}

func TestRequestStaysUntilItIsObeyed(t *testing.T) {
	l := newLink(t, 1, path{}, path{})
	l.run(100)
	l.back.loss = 1
	l.run(20)
	request := l.reader.Request()
	if l.run(300); len(request) != updateSize || !bytes.Equal(l.reader.Request(), request) {
		t.Fatalf("the request %x became %x", request, l.reader.Request())
	}
	l.writer.Apply(request)
	if l.run(1); bytes.Equal(l.reader.Request(), request) {
		t.Error("the request stays after it is obeyed")
	}
	l.writer.Apply(l.reader.Request())
	if l.run(1); l.reader.Request() != nil {
		t.Error("there is a request with nothing new to learn")
	}
}

package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"downpour/receiver"
	"downpour/sender"
	"downpour/store"
)

type event struct {
	Event, ID, Name string
	Time            time.Time
	Exact           []byte `json:"name_base64"`
}

// record returns what use writes, as text and as events.
func record(t *testing.T, use func(*Writer)) (text string, events []event) {
	t.Helper()
	var out strings.Builder
	use(NewWriter(&out, func(err error) { t.Error(err) }))
	for line := range strings.Lines(out.String()) {
		var e event
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		events = append(events, e)
	}
	return out.String(), events
}

func TestProgressIsSteadyAndSummaryLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, events := record(t, func(w *Writer) {
			transfer := receiver.Transfer{ID: "a"}
			w.Receiver(receiver.Listening{})
			time.Sleep(3 * time.Second)
			for range 3000 {
				w.Receiver(receiver.Progress{Transfer: transfer})
				time.Sleep(time.Millisecond)
			}
			w.Receiver(receiver.Finished{Summary: receiver.Summary{Transfer: transfer}})
			time.Sleep(3 * time.Second)
			w.Summary("subscribe", 130, errors.New("interrupted"), nil)
			w.Notice("too late", false)
			time.Sleep(3 * time.Second)
		})
		if len(events) > 25 || events[len(events)-1].Event != "summary" {
			t.Errorf("got %d events: %v", len(events), events)
		}
		finished := slices.IndexFunc(events, func(e event) bool { return e.Event == "finished" })
		for i, e := range events[1:] {
			if gap := e.Time.Sub(events[i].Time); gap >= time.Second {
				t.Errorf("silent for %v", gap)
			}
			if i >= finished && e.ID != "" {
				t.Errorf("%v comes after its transfer has finished", e)
			}
		}
	})
}

func FuzzNames(f *testing.F) {
	for _, seed := range []string{"plain", "\xff\x00\"\\\n", "\u009b\u202e\x7f\U000e0041"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		text, events := record(t, func(w *Writer) { w.Sender(sender.Started{Name: name}) })
		if e := events[0]; e.Name != name && string(e.Exact) != name {
			t.Errorf("%q came out as %s", name, text)
		}
		if strings.ContainsFunc(strings.TrimSuffix(text, "\n"), unicode.IsControl) {
			t.Errorf("%q holds a control character", text)
		}
	})
}

func TestUnknownFiguresAreNull(t *testing.T) {
	text, _ := record(t, func(w *Writer) {
		w.Sender(sender.Progress{Total: -1, Loss: math.NaN(), Rate: 1e9})
		w.Summary("send", 0, nil, nil)
	})
	for _, want := range []string{`"total_bytes":null`, `"loss":null`, `"rate_bits_per_second":1000000000,`} {
		if !strings.Contains(text, want) {
			t.Errorf("%s is missing from %s", want, text)
		}
	}
}

func TestASearchHasFiguresOfItsOwn(t *testing.T) {
	for phase, want := range map[receiver.Phase]string{
		receiver.Searching: `"dropped_packets":0,"searched_bytes":3,"search_total_bytes":9}`,
		receiver.Receiving: `"dropped_packets":0}`,
	} {
		line, err := Line("progress", progressOf(receiver.Progress{Phase: phase, Searched: 3, ToSearch: 9}))
		if err != nil || !bytes.Contains(line, []byte(want)) {
			t.Errorf("got %s, %v; want %s", line, err, want)
		}
	}
}

func TestPublishedGivesTheChangedPathsExactly(t *testing.T) {
	for want, changed := range map[string][]string{
		`"changed":[]}`:                     nil,
		`"changed":["a"]}`:                  {"a"},
		`"changed_base64":["YQ==","/w=="]}`: {"a", "\xff"},
	} {
		line, err := Published(receiver.Summary{Partial: true}, "out", changed)
		if err != nil || !bytes.Contains(line, []byte(want)) || !bytes.Contains(line, []byte(`"partial":true`)) {
			t.Errorf("got %s, %v; want %s", line, err, want)
		}
	}
}

func TestFailedWriteIsReportedOnce(t *testing.T) {
	reader, out := io.Pipe()
	reader.Close()
	failures := 0
	w := NewWriter(out, func(error) { failures++ })
	w.Notice("one", false)
	w.Summary("send", 1, nil, nil)
	if failures != 1 {
		t.Errorf("%d failures were reported", failures)
	}
}

func TestEveryNameIsDocumented(t *testing.T) {
	text, _ := record(t, func(w *Writer) {
		for _, e := range []sender.Event{sender.Started{Name: "\xff"}, sender.Planned{Compressed: 1}, sender.Progress{}, sender.Receiver{Reason: "x"}, sender.Notice{}} {
			w.Sender(e)
		}
		summary := receiver.Summary{Paths: []string{"\xff"}, Signer: make([]byte, 32)}
		for _, e := range []receiver.Event{receiver.Listening{}, receiver.Started{}, receiver.Finished{Summary: summary, Err: io.EOF}} {
			w.Receiver(e)
		}
		w.Write("progress", progressOf(receiver.Progress{Phase: receiver.Searching}))
		w.Hook(receiver.Transfer{}, 0, nil)
		w.Write("summary", Unfinished([]store.Info{{}}))
		w.Summary("send", 0, nil, Sent(sender.Summary{}, false))
	})
	published, _ := Published(receiver.Summary{}, "", []string{"\xff"})
	text += string(published)
	manual, err := os.ReadFile("../../../../docs/events.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile(`"event":"(\w+)"|"(\w+)":`).FindAllStringSubmatch(text, -1) {
		if name := match[1] + match[2]; !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("docs/events.md lacks %s", name)
		}
	}
}

package seal

import (
	"strings"
	"testing"
)

func TestEveryTypoIsCaught(t *testing.T) {
	line := golden(t, "group.key")
	for i := range line {
		for _, typo := range []string{"", "a", "7", "0", line[i:i+1] + "a"} {
			if text := line[:i] + typo + line[i+1:]; text != line {
				if _, err := GroupKey.parse(text); err == nil {
					t.Errorf("%s was taken", text)
				}
			}
		}
	}
}

func FuzzKeyLines(f *testing.F) {
	for _, name := range []string{"group.key", "identity.key", "trust.txt"} {
		f.Add(golden(f, name))
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, k := range kinds {
			keys, _ := k.ParseAll(text)
			for _, key := range keys {
				if len(key) != KeySize || !strings.Contains(strings.ToLower(text), k.Format(key)) {
					t.Errorf("%q gave %x", text, key)
				}
			}
		}
	})
}

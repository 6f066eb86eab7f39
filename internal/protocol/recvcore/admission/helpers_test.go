package admission

import (
	"errors"
	"strings"
	"testing"

	"downpour/internal/protocol/index"
)

func digestOf(text string) index.Digest { return index.Sum([]byte(text)) }

// wantText checks that err has this text in it, or is nil if the text is empty.
func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("the error is %v, want %q", err, text)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("the error is %v, want %v", err, want)
	}
}

package seal

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
)

// A key line is "downpour-KIND-VERSION-DATA". These are part of the format.
const (
	linePrefix  = "downpour-"
	lineVersion = "1"
	// lineChecksumSize also rounds the data to whole groups of base32.
	lineChecksumSize = 3
)

var lineEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// A kind is one of the three things that a key line can hold, all of KeySize bytes.
type kind struct {
	word string // in the line
	name string // in messages
	flag string // that takes it
	from string // where to get one
}

var (
	groupKind    = kind{"group", "a group key", "--key", "`downpour keygen FILE` makes one"}
	identityKind = kind{"identity", "a secret signing key", "--sign", "`downpour keygen --identity FILE` makes one"}
	publicKind   = kind{"public", "a public key", "--trust", "it is the line that `downpour keygen --identity` printed"}

	kinds = map[string]kind{groupKind.word: groupKind, identityKind.word: identityKind, publicKind.word: publicKind}
)

// PublicLine returns the text form of a public key, as LoadTrust takes it.
func PublicLine(key ed25519.PublicKey) string { return publicKind.format(key) }

func (k kind) prefix() string { return linePrefix + k.word + "-" + lineVersion + "-" }

func (k kind) checksum(key []byte) []byte {
	sum := sha256.Sum256(append([]byte(k.prefix()), key...))
	return sum[:lineChecksumSize]
}

func (k kind) format(key []byte) string {
	return k.prefix() + lineEncoding.EncodeToString(append(bytes.Clone(key), k.checksum(key)...))
}

// parse reads one line. Its errors never quote the line, which may be a secret.
func (k kind) parse(line string) ([]byte, error) {
	rest, prefixed := strings.CutPrefix(strings.ToLower(line), linePrefix)
	word, rest, _ := strings.Cut(rest, "-")
	version, text, whole := strings.Cut(rest, "-")
	found, known := kinds[word]
	switch {
	case !prefixed || !known || !whole:
		return nil, fmt.Errorf("this is not %s, which starts with %q: %s", k.name, k.prefix(), k.from)
	case found != k:
		return nil, fmt.Errorf("this is %s, for %s, but %s needs %s: %s", found.name, found.flag, k.flag, k.name, k.from)
	case version != lineVersion:
		return nil, errors.New("this key has a format version that this program does not know: upgrade downpour")
	}
	data, err := lineEncoding.DecodeString(text)
	if err != nil || len(data) != KeySize+lineChecksumSize || k.format(data[:KeySize]) != k.prefix()+text {
		return nil, errors.New("the key is cut short or has a typo: copy it again")
	}
	return data[:KeySize:KeySize], nil
}

// parseAll reads one or more keys, a line each, among comments and blank lines.
func (k kind) parseAll(text string) ([][]byte, error) {
	var keys [][]byte
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		key, err := k.parse(line)
		if err != nil && len(lines) > 1 {
			err = fmt.Errorf("line %d: %w", i+1, err)
		}
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("there is no key in it, and %s needs %s: %s", k.flag, k.name, k.from)
	}
	return keys, nil
}

// isKeyLine reports whether an argument is a key itself, even a mistyped one, and not a path.
func isKeyLine(arg string) bool {
	arg = strings.ToLower(strings.TrimSpace(arg))
	for _, k := range kinds {
		if strings.HasPrefix(arg, k.prefix()) {
			return true
		}
	}
	return false
}

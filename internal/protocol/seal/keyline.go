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

// A KeyKind is one of the three things that a key line can hold, all of KeySize bytes.
type KeyKind struct {
	word string // in the line
	name string // in messages
	flag string // that takes it
	from string // where to get one
}

// The kinds of key.
var (
	GroupKey  = KeyKind{"group", "a group key", "--key", "`downpour keygen FILE` makes one"}
	Identity  = KeyKind{"identity", "a secret signing key", "--sign", "`downpour keygen --identity FILE` makes one"}
	PublicKey = KeyKind{"public", "a public key", "--trust", "it is the line that `downpour keygen --identity` printed"}
)

var kinds = map[string]KeyKind{GroupKey.word: GroupKey, Identity.word: Identity, PublicKey.word: PublicKey}

// PublicLine returns the text form of a public key, as --trust takes it.
func PublicLine(key ed25519.PublicKey) string { return PublicKey.Format(key) }

// Flag returns the command-line flag that takes this kind of key.
func (k KeyKind) Flag() string { return k.flag }

// Advice says, for the end of an error message, what the flag needs and where to get it.
func (k KeyKind) Advice() string { return fmt.Sprintf("%s needs %s: %s", k.flag, k.name, k.from) }

func (k KeyKind) prefix() string { return linePrefix + k.word + "-" + lineVersion + "-" }

func (k KeyKind) checksum(key []byte) []byte {
	sum := sha256.Sum256(append([]byte(k.prefix()), key...))
	return sum[:lineChecksumSize]
}

// Format returns the line that holds key.
func (k KeyKind) Format(key []byte) string {
	return k.prefix() + lineEncoding.EncodeToString(append(bytes.Clone(key), k.checksum(key)...))
}

// parse reads one line. Its errors never quote the line, which may be a secret.
func (k KeyKind) parse(line string) ([]byte, error) {
	rest, prefixed := strings.CutPrefix(strings.ToLower(line), linePrefix)
	word, rest, _ := strings.Cut(rest, "-")
	version, text, whole := strings.Cut(rest, "-")
	found, known := kinds[word]
	switch {
	case !prefixed || !known || !whole:
		return nil, fmt.Errorf("this is not %s, which starts with %q: %s", k.name, k.prefix(), k.from)
	case found != k:
		return nil, fmt.Errorf("this is %s, for %s, but %s", found.name, found.flag, k.Advice())
	case version != lineVersion:
		return nil, errors.New("this key has a format version that this program does not know: upgrade downpour")
	}
	data, err := lineEncoding.DecodeString(text)
	if err != nil || len(data) != KeySize+lineChecksumSize || k.Format(data[:KeySize]) != k.prefix()+text {
		return nil, errors.New("the key is cut short or has a typo: copy it again")
	}
	return data[:KeySize:KeySize], nil
}

// ParseAll reads one or more keys, a line each, among comments and blank lines.
func (k KeyKind) ParseAll(text string) ([][]byte, error) {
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
		return nil, fmt.Errorf("there is no key in it, and %s", k.Advice())
	}
	return keys, nil
}

// IsKeyLine reports whether an argument is a key itself, even a mistyped one, and not a path.
func IsKeyLine(arg string) bool {
	arg = strings.ToLower(strings.TrimSpace(arg))
	for _, k := range kinds {
		if strings.HasPrefix(arg, k.prefix()) {
			return true
		}
	}
	return false
}

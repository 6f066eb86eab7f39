// Package keyfile reads and writes the files that hold keys, as "downpour keygen" makes
// them. What it loads goes into the Key, Signer and Trust options of a sender or a receiver.
package keyfile

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"downpour/internal/base/fault"
	"downpour/internal/base/textfile"
	"downpour/internal/protocol/seal"
)

// Errors can be matched against these with errors.Is, and also against fs.ErrNotExist,
// fs.ErrExist and fs.ErrPermission.
var (
	// ErrInvalid is for a file or a line that does not hold the kind of key that is wanted.
	ErrInvalid = errors.New("not a valid key")
	// ErrExposed is for a secret key that other users could read.
	ErrExposed = errors.New("the key is open to other users")
)

// maxKeyFile is large enough for ten thousand public keys, and keeps a disk image that was named by
// mistake from being read.
const maxKeyFile = 1 << 20

// WriteGroupKey creates path, private to its owner, with a new group key.
// It never replaces a file.
func WriteGroupKey(path string) error {
	return createPrivate(path, seal.GroupKey.Format(randomKey())+"\n")
}

// WriteIdentity creates path, private to its owner, with a new signing key, and
// returns the public half, which the file also keeps in a comment.
// It never replaces a file.
func WriteIdentity(path string) (publicLine string, err error) {
	seed := randomKey()
	publicLine = PublicLine(ed25519.NewKeyFromSeed(seed))
	if err := createPrivate(path, seal.Identity.Format(seed)+" # public half: "+publicLine+"\n"); err != nil {
		return "", err
	}
	return publicLine, nil
}

// PublicLine returns an identity's public half, as the line that LoadTrust takes.
func PublicLine(identity ed25519.PrivateKey) string {
	return seal.PublicLine(identity.Public().(ed25519.PublicKey))
}

// LoadGroupKey reads a file that WriteGroupKey wrote, unless other users have access to it.
func LoadGroupKey(path string) ([]byte, error) { return loadSecret(seal.GroupKey, path) }

// LoadIdentity reads a file that WriteIdentity wrote, unless other users have access to it.
func LoadIdentity(path string) (ed25519.PrivateKey, error) {
	seed, err := loadSecret(seal.Identity, path)
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// LoadTrust returns the public key in a line, or those in a file of such lines.
func LoadTrust(lineOrPath string) ([]ed25519.PublicKey, error) {
	var keys [][]byte
	var err error
	if !givenInline(lineOrPath) {
		keys, _, err = load(seal.PublicKey, lineOrPath)
	} else if keys, err = seal.PublicKey.ParseAll(lineOrPath); err != nil {
		err = fault.New(ErrInvalid, "the key to trust: %w", err)
	}
	var trusted []ed25519.PublicKey
	for _, key := range keys {
		trusted = append(trusted, key)
	}
	return trusted, err
}

func givenInline(arg string) bool {
	if !seal.IsKeyLine(arg) {
		return false
	}
	_, err := os.Lstat(arg)
	return err != nil
}

func loadSecret(kind seal.KeyKind, path string) ([]byte, error) {
	if givenInline(path) {
		return nil, fault.New(ErrExposed, "%s takes the path of a key file, not the key itself, which other users could see", kind.Flag())
	}
	keys, info, err := load(kind, path)
	switch {
	case err != nil:
		return nil, err
	case len(keys) > 1:
		return nil, fault.New(ErrInvalid, "key file %s holds %d keys: keep one", path, len(keys))
	case exposed(info):
		return nil, fault.New(ErrExposed, "key file %s is open to other users (mode %04o): run `chmod 600 %s`",
			path, info.Mode().Perm(), shellQuote(path))
	}
	return keys[0], nil
}

func load(kind seal.KeyKind, path string) ([][]byte, fs.FileInfo, error) {
	raw, info, err := readSmall(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("key file %s: %w; %s", path, fs.ErrNotExist, kind.Advice())
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read the key file: %w", err)
	}
	keys, err := kind.ParseAll(textfile.Decode(raw))
	if err != nil {
		return nil, nil, fault.New(ErrInvalid, "key file %s: %w", path, err)
	}
	return keys, info, nil
}

func readSmall(path string) ([]byte, fs.FileInfo, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if err != nil {
		return nil, nil, err
	}
	if len(raw) > maxKeyFile {
		return nil, nil, fault.New(ErrInvalid, "%s is too large to be one", path)
	}
	info, err := f.Stat()
	return raw, info, err
}

func createPrivate(path, text string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, and a key is never overwritten: choose another name or remove it", path, fs.ErrExist)
	}
	if err != nil {
		return fmt.Errorf("cannot create the key file: %w", err)
	}
	if _, err = f.WriteString(text); err == nil {
		err = f.Sync()
	}
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		_ = os.Remove(path) // half a key would block the next try
		return fmt.Errorf("cannot write the key file: %w", err)
	}
	return nil
}

func randomKey() []byte {
	key := make([]byte, seal.KeySize)
	rand.Read(key)
	return key
}

// shellQuote makes path safe to paste into a shell.
func shellQuote(path string) string {
	if !strings.ContainsAny(path, " \t\n'\"\\`$&|;<>()*?[]{}#~!") {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"downpour/internal/protocol/seal"
)

// The golden key files are kept beside the code that defines their format.
const goldenDir = "../internal/protocol/seal/testdata/"

func golden(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(goldenDir + name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

// counting returns a key whose bytes count up from first.
func counting(first byte) []byte {
	key := make([]byte, seal.KeySize)
	for i := range key {
		key[i] = first + byte(i)
	}
	return key
}

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "my key")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestGoldenKeyFiles(t *testing.T) {
	line := golden(t, "group.key")
	for _, text := range []string{
		line,
		"\uFEFF# gr\xfcn\r\n\r\n  " + strings.ToUpper(line) + "\t# ours\r\n",
		"\xff\xfe" + strings.Join(strings.Split(line+"\r\n", ""), "\x00") + "\x00",
	} {
		if key, err := LoadGroupKey(save(t, text)); err != nil || !bytes.Equal(key, counting(0)) {
			t.Errorf("%q: %x, %v", text, key, err)
		}
	}
	identity, err := LoadIdentity(save(t, golden(t, "identity.key")))
	if err != nil || !bytes.Equal(identity.Seed(), counting(32)) {
		t.Fatalf("identity %x, %v", identity, err)
	}
	public := identity.Public().(ed25519.PublicKey)
	line = seal.PublicLine(public)
	for arg, want := range map[string]int{goldenDir + "trust.txt": 1, " " + line + "\n": 1, line + " # build server": 1, save(t, line+"\n#\n"+line): 2} {
		if keys, err := LoadTrust(arg); err != nil || len(keys) != want || !public.Equal(keys[0]) || line != golden(t, "trust.txt") {
			t.Errorf("LoadTrust(%q) = %x, %v", arg, keys, err)
		}
	}
}

func TestNewKeys(t *testing.T) {
	dir := t.TempDir()
	first, second, identity := filepath.Join(dir, "1"), filepath.Join(dir, "2"), filepath.Join(dir, "id")
	line, err := WriteIdentity(identity)
	if err := errors.Join(err, WriteGroupKey(first), WriteGroupKey(second)); err != nil {
		t.Fatal(err)
	}
	if _, err := WriteIdentity(first); !errors.Is(err, fs.ErrExist) || !errors.Is(WriteGroupKey(identity), fs.ErrExist) {
		t.Errorf("writing over a key: %v", err)
	}
	a, errA := LoadGroupKey(first)
	b, errB := LoadGroupKey(second)
	private, err := LoadIdentity(identity)
	if err := errors.Join(errA, errB, err); err != nil {
		t.Fatal(err)
	}
	if bytes.Equal(a, b) || len(a) != seal.KeySize || seal.PublicLine(private.Public().(ed25519.PublicKey)) != line {
		t.Errorf("group keys %x and %x, public line %s", a, b, line)
	}
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	group, identity, public := golden(t, "group.key"), golden(t, "identity.key"), golden(t, "trust.txt")
	asKey := func(arg string) error { _, err := LoadGroupKey(arg); return err }
	asTrust := func(arg string) error { _, err := LoadTrust(arg); return err }
	for want, err := range map[string]error{
		"line 2: this is a secret signing key, for --sign": asKey(save(t, "\n"+identity)),
		"this is a public key, for --trust":                asKey(save(t, public)),
		"this is a group key, for --key":                   asTrust(group),
		"--trust needs a public key":                       asTrust(save(t, identity)),
		"this is not a group key":                          asKey(save(t, group[20:])),
		"cut short":                                        asKey(save(t, group[:60])),
		"typo":                                             asTrust(public[:22]),
		"upgrade":                                          asKey(save(t, strings.Replace(group, "-1-", "-2-", 1))),
		"no key in it":                                     asKey(save(t, "# nothing")),
		"holds 2 keys":                                     asKey(save(t, group+"\n"+group)),
		"too large":                                        asKey(save(t, strings.Repeat("\n", maxKeyFile)+group)),
		"not the key itself":                               asKey(group),
		"does not exist":                                   asKey(filepath.Join(t.TempDir(), "none")),
		"cannot read":                                      asKey(t.TempDir()),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		} else if text := err.Error(); strings.Contains(text, group[30:45]) || strings.Contains(text, identity[30:45]) {
			t.Errorf("%q shows a secret", text)
		}
	}
}

func TestSecretsMustBePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("mode bits say nothing here")
	}
	path := save(t, golden(t, "group.key"))
	isRoot := os.Chown(path, 0, 0) == nil
	for mode, allowed := range map[fs.FileMode]bool{0o600: true, 0o400: true, 0o440: isRoot, 0o640: false, 0o604: false, 0o620: false} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadGroupKey(path); (err == nil) != allowed || !allowed && !strings.Contains(err.Error(), "chmod 600 '"+path+"'") {
			t.Errorf("mode %o: %v", mode, err)
		}
	}
}

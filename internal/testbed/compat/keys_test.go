package compat

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// A protection holds the flags that each side needs for one of the security modes.
type protection struct{ sender, receiver []string }

func open(*testing.T, version) protection { return protection{} }

// keyed uses a group key that maker's keygen wrote.
func keyed(t *testing.T, maker version) protection {
	key := filepath.Join(t.TempDir(), "group.key")
	maker.start(t, flags("keygen", key)).succeeds()
	return protection{flags("--key", key), flags("--key", key)}
}

// signed uses an identity that maker's keygen wrote, and the public key that it printed.
func signed(t *testing.T, maker version) protection {
	dir := t.TempDir()
	identity, public := filepath.Join(dir, "sender.key"), filepath.Join(dir, "sender.pub")
	printed, err := maker.command(t, "keygen", "--identity", identity).Output()
	must(t, err)
	must(t, os.WriteFile(public, printed, 0o644))
	return protection{flags("--sign", identity), flags("--trust", public)}
}

func keyedAndSigned(t *testing.T, maker version) protection {
	key, signature := keyed(t, maker), signed(t, maker)
	return protection{slices.Concat(key.sender, signature.sender), slices.Concat(key.receiver, signature.receiver)}
}

// inEachMode runs a test in each security mode, with key files that the release made.
func inEachMode(t *testing.T, test func(*testing.T, protection)) {
	for name, protect := range map[string]func(*testing.T, version) protection{"open": open, "keyed": keyed, "signed": signed} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, protect(t, release))
		})
	}
}

// A fleet that is half upgraded may make its next keys on an upgraded host.
func TestReleaseReadsNewKeyFiles(t *testing.T) {
	setUp(t)
	pushTree(t, release, release, keyedAndSigned(t, current))
}

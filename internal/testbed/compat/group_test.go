package compat

import (
	"strconv"
	"testing"

	"downpour/internal/testbed/netns"
)

// Both versions listen at the default group, so this also holds that address in place.
func TestMixedGroup(t *testing.T) {
	setUp(t)
	for _, from := range []version{release, current} {
		t.Run("under a "+string(from)+" sender", func(t *testing.T) {
			t.Parallel()
			t.Run("open", func(t *testing.T) { sendToMixedGroup(t, from, open) })
			t.Run("keyed and signed", func(t *testing.T) { sendToMixedGroup(t, from, keyedAndSigned) })
		})
	}
}

func sendToMixedGroup(t *testing.T, from version, protect func(*testing.T, version) protection) {
	if !netns.Enter(t) {
		return
	}
	tree, keys := newTree(t, 1, largeSize), protect(t, release)
	far := netns.NewHost(t)
	far.Plug(t, netns.FarEnd, "10.77.0.2/24")
	receivers := map[string]*process{}
	for _, v := range []version{release, current, release, current} {
		out := t.TempDir()
		far.Do(t, func() {
			receivers[out] = v.start(t, flags("receive", "--out", out, "--interface", netns.FarEnd), keys.receiver)
		})
		receivers[out].awaitAddress()
	}

	expect := strconv.Itoa(len(receivers))
	sent := from.start(t, flags("send", tree, "--interface", netns.Interface, "--expect", expect), keys.sender).succeeds()
	if sent.ReceiversDone != len(receivers) {
		t.Errorf("the sender counts %d receivers as done, want %d", sent.ReceiversDone, len(receivers))
	}
	for out, receiver := range receivers {
		checkSameDigest(t, sent, receiver.succeeds())
		checkCopy(t, tree, out)
	}
}

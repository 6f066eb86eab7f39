package compat

import (
	"testing"

	"downpour/internal/testbed/netns"
)

const (
	resumeSize = 4 << 20
	// resumeAddress is fixed because resume has to remember it. It is free in a new namespace.
	resumeAddress = "127.0.0.1:7001"
)

// The release is interrupted, and the working tree finishes from what it stored.
// A two-way sender leaves whole blocks in staged files, and a loop leaves the
// symbols of blocks that cannot be decoded yet.
func TestResumeWhatTheReleaseStored(t *testing.T) {
	setUp(t)
	senders := map[string][]string{"blocks": flags("--rate", "30M"), "symbols": flags("--rate", "30M", "--loop")}
	for stored, senderFlags := range senders {
		for _, command := range []string{"receive", "resume"} {
			t.Run(stored+" with "+command, func(t *testing.T) {
				t.Parallel()
				if netns.Enter(t) {
					interruptAndResume(t, senderFlags, command)
				}
			})
		}
	}
}

func interruptAndResume(t *testing.T, senderFlags []string, command string) {
	tree, out, keys, path := newTree(t, 1, resumeSize), t.TempDir(), keyedAndSigned(t, release), newRelay(t)
	receive := append(listen("receive", resumeAddress, out), keys.receiver...)
	startSender := func() *process { return release.start(t, send(tree, path.address()), senderFlags, keys.sender) }

	first := release.start(t, receive)
	path.add(first.awaitAddress())
	sender := startSender()
	deliverMost(path, first, resumeSize)
	first.interrupt()
	sender.kill()

	if command == "resume" { // it must find the address and the keys in the store
		receive = flags("resume", "--out", out)
	}
	second := current.start(t, receive)
	if address := second.awaitAddress(); address != resumeAddress {
		t.Fatalf("%s listens at %s, want %s", command, address, resumeAddress)
	}
	startSender()
	// The content is random, so less than all of it is enough only together with what was kept.
	path.forward(resumeAddress, resumeSize*95/100)
	second.succeeds()
	checkCopy(t, tree, out)
}

// deliverMost lets most of the content reach a receiver, but too little to finish.
func deliverMost(path *relay, receiver *process, size int) {
	path.allow(size * 3 / 4)
	path.awaitDropped(1)
	receiver.skipEvents()
	for before := 0; ; {
		received := receiver.await("progress").ReceivedBytes
		if received >= size*2/3 {
			return
		}
		// The receiver has lost packets, or is slow to read them. In case it is slow, only a little is added.
		if received == before {
			path.allow(size / 100)
		}
		before = received
	}
}

// A receiver of the working tree says that it was stopped, and one of the release does
// not. Either way, the sender is still there when it is started again.
func TestAStoppedReceiverComesBackToTheSameSender(t *testing.T) {
	setUp(t)
	const otherAddress = "127.0.0.1:7002"
	for name, pair := range map[string][2]version{"released sender": {release, current}, "released receiver": {current, release}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !netns.Enter(t) {
				return
			}
			tree, out := newTree(t, 1, smallSize), t.TempDir()
			first := pair[1].start(t, listen("receive", resumeAddress, out))
			// The sender holds the content back until the other receiver comes.
			sender := pair[0].start(t, send(tree, resumeAddress), flags("--to", otherAddress, "--expect", "2"))
			sender.await("receiver")
			first.interrupt()
			second := pair[1].start(t, listen("receive", resumeAddress, out))
			second.await("started")
			pair[1].start(t, listen("receive", otherAddress, t.TempDir())).succeeds()
			second.succeeds()
			sender.succeeds()
			checkCopy(t, tree, out)
		})
	}
}

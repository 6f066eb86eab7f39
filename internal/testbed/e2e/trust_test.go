package e2e

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
	"downpour/sender"
)

var (
	groupKey, otherKey = noise(1, 32), noise(2, 32)
	signer             = ed25519.NewKeyFromSeed(noise(3, 32))
	stranger           = ed25519.NewKeyFromSeed(noise(4, 32))
	trusted            = []ed25519.PublicKey{signer.Public().(ed25519.PublicKey)}
)

// Compression is off, since it would hide the secret without a key.
func TestAKeyHidesEverythingAndNoNonceRepeats(t *testing.T) {
	t.Parallel()
	secret := []byte("attack-at-dawn")
	source := write(t, filepath.Join(t.TempDir(), string(secret)), bytes.Repeat(secret, 50_000))
	nonces := map[[2]uint64]bool{}
	for _, isOneWay := range []bool{false, true} {
		out := t.TempDir()
		r := receive(t, receiver.Options{Out: out, Key: groupKey, Trust: trusted})
		net := newRelay(t, 0.05, r)
		net.setFilter(func(h wire.Header, packet []byte) []byte {
			if nonce := [2]uint64{h.Speaker, h.Seq}; nonces[nonce] || bytes.Contains(packet, secret) {
				t.Errorf("packet %+v repeats a nonce or shows its content", h)
			} else {
				nonces[nonce] = true
			}
			return packet
		})
		send(t, source, sender.Options{To: net.address(), Key: groupKey, Signer: signer, OneWay: isOneWay, Rate: steady, Compress: sender.CompressNever}).succeeds()
		if got := r.succeeds(); !bytes.Equal(got.Signer, trusted[0]) {
			t.Errorf("the signer is %x", got.Signer)
		}
		net.setFilter(nil)
		wantCopy(t, source, out)
	}
}

func TestTheWrongCredentialsAreNamed(t *testing.T) {
	t.Parallel()
	for cause, c := range map[string]struct {
		receiver receiver.Options
		sender   sender.Options
	}{
		"the wrong key":         {receiver.Options{Key: groupKey}, sender.Options{Key: otherKey}},
		"has no key":            {receiver.Options{}, sender.Options{Key: groupKey}},
		"uses no key":           {receiver.Options{Key: groupKey}, sender.Options{}},
		"does not sign":         {receiver.Options{Trust: trusted}, sender.Options{}},
		"signer is not trusted": {receiver.Options{Trust: trusted}, sender.Options{Signer: stranger}},
		"is taken":              {receiver.Options{Only: "something else"}, sender.Options{}},
	} {
		c.receiver.Out = t.TempDir()
		r := receive(t, c.receiver)
		c.sender.To = to(r)
		s := send(t, file(t, 1, 100), c.sender)
		awaitNotice(r, cause)
		if heard := s.interrupt().Receivers; len(heard) > 0 || len(eventsOf[receiver.Started](r)) > 0 {
			t.Errorf("%s: the transfer started, with %v", cause, heard)
		}
	}
}

// Someone on the path swaps the record pages, with good checksums, for those of other bytes.
func TestASignedIndexCannotBeForged(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 1000), t.TempDir()
	r := receive(t, receiver.Options{Out: out, Trust: trusted})
	net := newRelay(t, 0, r)
	forged := 0
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		offer := wire.Offer{Signed: true, SymbolSize: symbolSize, ListingPages: 1, Blocks: 1}
		page, err := wire.ParsePage(packet[wire.HeaderSize:len(packet)-seal.Overhead(false)], &offer)
		if h.Kind != wire.KindPage || err != nil || page.Number != 1 || forged == 3 {
			return packet
		}
		forged++
		page.Symbol = index.AppendRecords(nil, 0, []index.Record{index.NewRecord(0, noise(2, 1000))})
		page.ID, page.Digest = 0, index.Sum(page.Symbol)
		return seal.NewSealer(nil, h.Speaker).Seal(page.Append(h.Append(nil)), 0, h.Seq)
	})
	send(t, source, sender.Options{To: net.address(), Signer: signer}).succeeds()
	if got := r.succeeds(); got.Rejected != 3 {
		t.Errorf("%d packets were rejected, want the 3 forged ones", got.Rejected)
	}
	wantCopy(t, source, out)
}

func TestAReplayCannotRollASubscriberBack(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		receiver receiver.Options
		sender   sender.Options
		keepTime bool
	}{
		"key":                      {receiver.Options{Key: groupKey}, sender.Options{Key: groupKey}, false},
		"signer":                   {receiver.Options{Trust: trusted}, sender.Options{Signer: signer}, false},
		"key and the same listing": {receiver.Options{Key: groupKey}, sender.Options{Key: groupKey}, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := file(t, 1, 50_000)
			c.receiver.Out = t.TempDir()
			r := subscribe(t, c.receiver)
			net := newRelay(t, 0, r)
			c.sender.To = net.address()
			replay := net.record()
			send(t, source, c.sender).succeeds()
			net.setFilter(nil)
			if c.keepTime {
				rewrite(t, source, func(data []byte) { data[0]++ })
			} else {
				must(t, os.WriteFile(source, []byte("newer"), 0o644))
			}
			send(t, source, c.sender).succeeds()

			r.interrupt()
			r = subscribe(t, c.receiver)
			net.connect(r)
			replay()
			if await[receiver.Finished](r, 1).Err == nil {
				t.Error("the replay was accepted")
			}
			wantCopy(t, source, c.receiver.Out)
		})
	}
}

// An announcement of the newest run opens the transfer, and an older run with the same listing tries to use it.
func TestAnOlderRunCannotRideOnANewerOne(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 50_000), t.TempDir()
	r := subscribe(t, receiver.Options{Out: out, Key: groupKey})
	net := newRelay(t, 0, r)
	o := sender.Options{To: net.address(), Key: groupKey}
	replayOld := net.record()
	send(t, source, o).succeeds()
	rewrite(t, source, func(data []byte) { data[0]++ })
	var newest []byte
	net.setFilter(func(h wire.Header, packet []byte) []byte {
		if h.Seq == 0 {
			newest = bytes.Clone(packet)
		}
		return packet
	})
	send(t, source, o).succeeds()

	r.interrupt()
	r = subscribe(t, receiver.Options{Out: out, Key: groupKey, Timeout: 2 * time.Second})
	net.connect(r)
	net.with(func() { net.fanOut(newest) })
	await[receiver.Started](r, 1)
	replayOld()
	await[receiver.Finished](r, 1)
	wantCopy(t, source, out)
}

func TestADigestPinsTheContent(t *testing.T) {
	t.Parallel()
	source, out := file(t, 1, 2*mib), t.TempDir()
	digest := send(t, source, sender.Options{To: to(receive(t, receiver.Options{Out: t.TempDir()}))}).succeeds().Digest
	r := receive(t, receiver.Options{Out: out, Only: digest})
	impostor := send(t, file(t, 2, 10), sender.Options{To: to(r), Name: digest})
	awaitNotice(r, "is taken")
	impostor.interrupt()
	send(t, source, sender.Options{To: to(r)}).succeeds()
	r.succeeds()
	wantCopy(t, source, out)
}

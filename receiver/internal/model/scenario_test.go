package model

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

var (
	groupKey  = bytes.Repeat([]byte{1}, seal.KeySize)
	signerKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
)

// A choice is what --only is given.
type choice string

const (
	anything choice = "anything"
	byName   choice = "name"
	byID     choice = "id"
	byDigest choice = "digest"
)

// A scenario is what stays the same throughout a history. Each has only a few of the
// shapes and of the kinds of trouble, so that those meet each other often.
type scenario struct {
	policy              admission.Policy
	overwrite, receipts bool
	timeout             time.Duration
	// chosenBy says how policy.Only names the content chosen.
	chosenBy choice
	chosen   *content

	// rivals says that all runs have one id, and that most stall, so that they meet in one transfer.
	rivals      bool
	shapes      []shape
	sameTimes   float64 // the share of the versions that keep their times
	symbolSizes []int
	modes       []mode
	// The shares of the packets that are lost, of the senders that stall,
	// of those that lie, and of the jobs that are slow.
	loss, stalls, liars, slowJobs float64
}

func newScenario(d dice) scenario {
	s := scenario{
		timeout: pick(d, 3*time.Second, 10*time.Second), chosenBy: anything,
		sameTimes: pick(d, 0, 0.7, 1, 1), symbolSizes: []int{wire.MinSymbolSize},
		loss: pick(d, 0, 0, 0.1, 0.3), stalls: pick(d, 0, 0.3, 0.7), slowJobs: pick(d, 0, 0.05, 0.3),
	}
	s.chooseOptions(d)
	if s.rivals = d.chance(0.45); s.rivals {
		s.chooseRivals(d)
	} else {
		s.chooseContent(d)
	}
	if !s.policy.Subscribe {
		s.liars = pick(d, 0, 0, 0.3)
		s.chooseOnly(d)
	}
	return s
}

func (s *scenario) chooseOptions(d dice) {
	p := &s.policy
	p.Subscribe = d.chance(0.6)
	p.Pipe = !p.Subscribe && d.chance(0.3)
	s.overwrite, s.receipts = p.Subscribe || d.chance(0.7), p.Subscribe && d.chance(0.6)
	if d.chance(0.5) {
		p.Key = groupKey
	}
	if d.chance(0.2) {
		p.Trust = []ed25519.PublicKey{signerKey.Public().(ed25519.PublicKey)}
	}
}

func (s *scenario) chooseContent(d dice) {
	for range pick(d, 1, 2, 3, 5) {
		s.modes = append(s.modes, pick(d, twoWay, twoWayUnread, twoWayUnread, pass, pass, loop, loop, pick(d, twoWayStream, oneWayStream)))
	}
	small := []shape{smallFolder, wideFolder, folderAndB, folderAndB, fileB, filesBAndC, fileC}
	if s.policy.Pipe {
		small = []shape{fileB, fileB, fileB, fileC, smallFolder}
	}
	for range pick(d, 1, 1, 2, 3) {
		s.shapes = append(s.shapes, pick(d, small...))
	}
	if d.chance(0.1) {
		s.symbolSizes = append(s.symbolSizes, wire.MinSymbolSize+8)
	}
}

func (s *scenario) chooseRivals(d dice) {
	s.sameTimes, s.stalls, s.timeout = 1, 0.85, 10*time.Second
	s.shapes, s.modes = []shape{pick(d, wideFolder, wideFolder, smallFolder)}, []mode{twoWayUnread, twoWayUnread, pick(d, twoWayUnread, twoWay, loop)}
	large, share := largeFolder, 0.04
	if s.policy.Pipe {
		s.shapes, large, share = []shape{fileB}, largeFileB, 0.3
	}
	if d.chance(share) {
		s.shapes, s.symbolSizes, s.modes = []shape{large}, []int{wire.MaxSymbolSize}, []mode{twoWayUnread}
	}
	if s.policy.Subscribe && d.chance(0.7) {
		s.policy.Key = groupKey
	}
}

func (s *scenario) chooseOnly(d dice) {
	if d.chance(0.6) {
		return
	}
	s.chosen, s.chosenBy, s.liars = s.acceptableContent(d), pick(d, byName, byID, byDigest, byDigest), 0.4
	o := &s.chosen.offer
	s.policy.Only = map[choice]string{byName: o.Name, byID: o.ID.String()[:12], byDigest: o.End.String()}[s.chosenBy]
}

func (s *scenario) anyContent(d dice) *content {
	return version{pick(d, s.shapes...), d.IntN(versions), d.chance(s.sameTimes)}.content()
}

// acceptableContent returns content that the receiver has no reason to refuse.
func (s *scenario) acceptableContent(d dice) *content {
	if s.chosen != nil {
		return s.chosen
	}
	if c := s.anyContent(d); !s.policy.Pipe || c.offer.Entries == 1 {
		return c
	}
	return version{shape: fileB}.content()
}

// allows reports whether --only lets content in, by what it really is.
func (s *scenario) allows(c *content) bool {
	switch s.chosenBy {
	case byName:
		return c.offer.Name == s.chosen.offer.Name
	case byID:
		return c.offer.ID == s.chosen.offer.ID
	case byDigest:
		return c.offer.End == s.chosen.offer.End
	}
	return true
}

func (s scenario) String() string {
	p := &s.policy
	return fmt.Sprintf("subscribe %t, pipe %t, overwrite %t, receipts %t, key %t, signer %t, timeout %v, loss %g, only %s of %v",
		p.Subscribe, p.Pipe, s.overwrite, s.receipts, p.Key != nil, p.Trust != nil, s.timeout, s.loss, s.chosenBy, s.chosen)
}

package admission

import (
	"bytes"
	"crypto/ed25519"
	"strings"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

func newKey(seed byte) (ed25519.PublicKey, ed25519.PrivateKey) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return key.Public().(ed25519.PublicKey), key
}

func TestStartTimesAreBelievedUnderAKeyOrASigner(t *testing.T) {
	public, _ := newKey(1)
	open, keyed, trusting := Policy{}, Policy{Key: make([]byte, seal.KeySize)}, Policy{Trust: []ed25519.PublicKey{public}}
	if open.Authenticated() || !keyed.Authenticated() || !trusting.Authenticated() {
		t.Errorf("open: %v, keyed: %v, trusting: %v", open.Authenticated(), keyed.Authenticated(), trusting.Authenticated())
	}
}

func TestASignerCountsOnlyIfSignersAreChecked(t *testing.T) {
	public, _ := newKey(1)
	o := wire.Offer{Signed: true, Signer: [ed25519.PublicKeySize]byte(public)}
	if got := new(Policy).Signer(&o); got != nil {
		t.Errorf("a signer that nobody checked is reported: %x", got)
	}
	got := (&Policy{Trust: []ed25519.PublicKey{public}}).Signer(&o)
	if o.Signer[0]++; !bytes.Equal(got, public) {
		t.Errorf("the signer is %x, want a copy of %x", got, public)
	}
}

func TestVerify(t *testing.T) {
	const run = 7
	friend, friendKey := newKey(1)
	stranger, strangerKey := newKey(2)
	colleague, _ := newKey(3)
	trust := []ed25519.PublicKey{colleague, friend}
	sign := func(claimed ed25519.PublicKey, key ed25519.PrivateKey, run uint64) wire.SignedOffer {
		o := wire.Offer{Name: "site", Entries: 1, ListingPages: 1, SymbolSize: wire.MinSymbolSize, Signed: key != nil}
		copy(o.Signer[:], claimed)
		return o.Sign(key, run)
	}
	for name, c := range map[string]struct {
		trust   []ed25519.PublicKey
		offer   wire.SignedOffer
		refusal string
	}{
		"open":                        {nil, sign(nil, nil, run), ""},
		"a signature is not checked":  {nil, sign(friend, strangerKey, run), ""},
		"a trusted signer":            {trust, sign(friend, friendKey, run), ""},
		"no signature":                {trust, sign(nil, nil, run), "does not sign"},
		"a stranger":                  {trust, sign(stranger, strangerKey, run), seal.PublicLine(stranger)},
		"a stranger in disguise":      {trust, sign(friend, strangerKey, run), "signature is wrong"},
		"a signature for another run": {trust, sign(friend, friendKey, run+1), "signature is wrong"},
		"no offer at all":             {trust, wire.SignedOffer{}, "malformed"},
	} {
		t.Run(name, func(t *testing.T) {
			o, err := (&Policy{Trust: c.trust}).Verify(c.offer, run)
			if wantText(t, err, c.refusal); err == nil && o.Name != "site" {
				t.Errorf("the offer is %+v", o)
			}
		})
	}
}

func TestChoose(t *testing.T) {
	id, end, other := digestOf("id"), digestOf("end"), digestOf("other").String()
	ended := wire.Offer{Name: "site", ID: id, Ended: true, End: end}
	unread := wire.Offer{Name: "site", ID: id}
	stream := wire.Offer{Name: "site", ID: id, Stream: true}
	const passedOver = "is taken"
	for name, c := range map[string]struct {
		only    string
		offer   wire.Offer
		pin     index.Digest
		refusal string
	}{
		"anything":                        {offer: ended},
		"the name":                        {only: "site", offer: ended},
		"the start of the name":           {only: "sit", offer: unread, refusal: passedOver},
		"the id":                          {only: id.String(), offer: unread},
		"8 digits of the id, in capitals": {only: strings.ToUpper(id.String()[:8]), offer: ended},
		"7 digits of the id":              {only: id.String()[:7], offer: ended, refusal: passedOver},
		"8 digits of a stream's id":       {only: id.String()[:8], offer: stream},
		"the digest":                      {only: end.String(), offer: ended, pin: end},
		"8 digits of the digest":          {only: end.String()[:8], offer: ended, pin: end},
		"another digest":                  {only: other, offer: ended, refusal: passedOver},
		"a digest that is not known yet":  {only: end.String(), offer: unread, refusal: "not known until"},
		"the zeros of an unknown digest":  {only: "00000000", offer: unread, refusal: passedOver},
		"a name that poses as a digest":   {only: other, offer: wire.Offer{Name: other, Ended: true}, refusal: passedOver},
		"a stream's id that poses as one": {only: id.String(), offer: stream, refusal: passedOver},
	} {
		t.Run(name, func(t *testing.T) {
			pin, err := (&Policy{Only: c.only}).Choose(&c.offer)
			if wantText(t, err, c.refusal); pin != c.pin {
				t.Errorf("the pin is %v, want %v", pin, c.pin)
			}
		})
	}
}

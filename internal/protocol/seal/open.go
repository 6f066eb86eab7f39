package seal

// maxKeys bounds the cache of derived keys. It is enough for a sender that hears ten thousand
// receivers, and a key takes under 1 KiB.
const maxKeys = 1 << 14

// An Opener checks and decrypts the packets of any speaker.
// It is not safe for concurrent use.
type Opener struct {
	secret  secret
	keys    map[keyID]*packetKey // only keys that have opened a packet
	last    *packetKey           // the key of the last packet, so that a stream needs no map lookups
	refused *packetKey           // the last key that failed, so that it is not derived again for each packet
	nonce   nonce
	scratch []byte
}

// NewOpener returns an Opener that uses the group key, or open mode if key is nil.
func NewOpener(key []byte) *Opener {
	return &Opener{secret: newSecret(key), keys: map[keyID]*packetKey{}}
}

// Open checks packet and returns its body, decrypted in place. The caller reads
// speaker and seq from the header. A refused packet from a speaker that has not
// been verified is left as it was, so Intact can tell whether it was sent
// without a key. Open does not detect replays.
func (o *Opener) Open(packet []byte, speaker, seq uint64) (body []byte, ok bool) {
	if o.secret == nil {
		if !Intact(packet) {
			return nil, false
		}
		return packet[HeaderSize : len(packet)-checksumSize], true
	}
	if len(packet) < HeaderSize+tagSize {
		return nil, false
	}
	id := idOf(speaker, seq)
	key := o.last
	if key == nil || key.id != id {
		if key = o.keys[id]; key == nil {
			return o.openFirst(packet, id, seq)
		}
	}
	sealed := packet[HeaderSize:]
	body, err := key.Open(sealed[:0], o.nonce.of(seq), sealed, packet[:HeaderSize])
	if err != nil {
		return nil, false
	}
	o.last = key
	return body, true
}

// openFirst tries a key that has opened nothing yet, and keeps it if it works.
func (o *Opener) openFirst(packet []byte, id keyID, seq uint64) ([]byte, bool) {
	key := o.refused
	if key == nil || key.id != id {
		key = o.secret.derive(id)
	}
	o.scratch = append(o.scratch[:0], packet[HeaderSize:]...)
	body, err := key.Open(o.scratch[:0], o.nonce.of(seq), o.scratch, packet[:HeaderSize])
	if err != nil {
		o.refused = key
		return nil, false
	}
	o.keep(key)
	return append(packet[HeaderSize:HeaderSize], body...), true
}

func (o *Opener) keep(key *packetKey) {
	for id := range o.keys { // in random order
		if len(o.keys) < maxKeys {
			break
		}
		if id != o.last.id {
			delete(o.keys, id)
		}
	}
	o.keys[key.id], o.last = key, key
}

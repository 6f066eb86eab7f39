package admission

// Records is a history that is kept in memory, for a receiver that takes one transfer.
// The zero value is empty.
type Records struct{ versions map[recordKey]Version }

type recordKey struct{ signer, key string }

// Read returns a signer's record for each key.
func (r *Records) Read(signer []byte, keys []string) []Version {
	found := make([]Version, len(keys))
	for i, key := range keys {
		found[i] = r.versions[recordKey{string(signer), key}]
	}
	return found
}

// Write makes updates to a signer's records.
func (r *Records) Write(signer []byte, updates []Update) {
	if r.versions == nil {
		r.versions = map[recordKey]Version{}
	}
	for _, u := range updates {
		for _, key := range u.Keys {
			r.versions[recordKey{string(signer), key}] = u.Version
		}
	}
}

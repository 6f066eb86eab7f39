package admission

import (
	"slices"
	"testing"
)

func TestRecordsAreKeptApartBySigner(t *testing.T) {
	var r Records
	first, second, keys := Version{Start: 1}, Version{Start: 2}, []string{"a", "b", "c"}
	r.Write(nil, []Update{{keys[:2], first}, {keys[1:2], second}})
	r.Write([]byte("signer"), []Update{{keys[2:], first}})
	if got := r.Read(nil, keys); !slices.Equal(got, []Version{first, second, {}}) {
		t.Errorf("the records without a signer are %v", got)
	}
	if got := r.Read([]byte("signer"), keys); !slices.Equal(got, []Version{{}, {}, first}) {
		t.Errorf("the signer's records are %v", got)
	}
}

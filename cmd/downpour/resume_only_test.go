package main

import (
	"strings"
	"testing"

	"downpour/cmd/downpour/internal/config"
	"downpour/store"
)

func TestWhatAResumeWaitsFor(t *testing.T) {
	id, digest := strings.Repeat("1", 64), strings.Repeat("ab", 32)
	chosen := config.Layer{{Flag: "only", Values: []string{"11"}}}
	for want, transfer := range map[string]store.Info{
		"disk.img": {ID: id, Name: "disk.img"},
		id:         {ID: id, Name: digest},
		digest:     {ID: id, Name: "disk.img", Settings: map[string]string{"only": digest}},
	} {
		if f, err := restore(transfer, chosen, nil); err != nil || f.options.Only != want {
			t.Errorf("%+v waits for %q (%v), want %q", transfer, f.options.Only, err, want)
		}
	}
}

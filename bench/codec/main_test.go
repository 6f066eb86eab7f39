package main

import (
	"strings"
	"testing"
)

func TestRun(t *testing.T) {
	for args, wantError := range map[string]string{
		"-k 1,30 -t 100 -time 0s -tier portable": "",
		"overhead -k 10 -trials 300":             "",
		"overhead -k 20 -trials 10 -loss 0.5":    "",
		"overhead -trials 0":                     "-trials",
		"speed -k 0":                             "block length",
		"speed -tier abacus":                     "no tier",
		"guess":                                  "unknown mode",
	} {
		err := run(strings.Fields(args))
		if (err == nil) != (wantError == "") || err != nil && !strings.Contains(err.Error(), wantError) {
			t.Errorf("%s: got %v, want %q", args, err, wantError)
		}
	}
}

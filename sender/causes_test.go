package sender

import (
	"errors"
	"strings"
	"testing"
)

func TestCausesThatAreRuledOutAreDropped(t *testing.T) {
	for name, tt := range map[string]struct {
		all                   []reach
		names, want, ruledOut string
	}{
		"a silent group":          {[]reach{{name: "g", group: true}}, "g", "running firewall TTL IGMP key", ""},
		"a group that answers":    {[]reach{{name: "g", group: true, answered: true}}, "g", "others TTL key", "IGMP answers"},
		"one of two hosts":        {[]reach{{name: "a", answered: true}, {name: "b"}}, "b", "running firewall key", "others TTL IGMP"},
		"a host that has too few": {[]reach{{name: "a", answered: true}}, "a", "others", "answers TTL"},
		"a closed port":           {[]reach{{name: "a", writeErr: errors.New("closed")}}, "a", "closed", "firewall key"},
		"no route":                {[]reach{{name: "g", group: true, writeErr: errors.New("no route")}}, "g", "route", "running firewall TTL key"},
	} {
		names, causes := suspects(tt.all)
		text := strings.Join(causes, "; ")
		if strings.Join(names, " ") != tt.names {
			t.Errorf("%s: the suspects are %v, want %s", name, names, tt.names)
		}
		for _, word := range strings.Fields(tt.want) {
			if !strings.Contains(text, word) {
				t.Errorf("%s: %q is missing from %q", name, word, text)
			}
		}
		for _, word := range strings.Fields(tt.ruledOut) {
			if strings.Contains(text, word) {
				t.Errorf("%s: %q is ruled out, but is in %q", name, word, text)
			}
		}
	}
}

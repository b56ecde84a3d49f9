package policy

import (
	"net/netip"
	"testing"
)

func TestAGroupIsRefusedOnlyIfNoSourceIsAllowed(t *testing.T) {
	groups, others, sources := netip.MustParsePrefix("239.1.0.0/16"), netip.MustParsePrefix("239.2.0.0/16"), netip.MustParsePrefix("10.0.0.0/8")
	for name, test := range map[string]struct {
		rules []Rule
		want  bool
	}{
		"no rules":                    {nil, false},
		"the group":                   {[]Rule{{Deny: true, Destination: groups}}, true},
		"other groups":                {[]Rule{{Deny: true, Destination: others}}, false},
		"the origin":                  {[]Rule{{Deny: true, Origin: 1}}, true},
		"another origin":              {[]Rule{{Deny: true, Origin: 2}}, false},
		"some sources":                {[]Rule{{Deny: true, Source: sources}}, false},
		"some sources, then the rest": {[]Rule{{Deny: true, Source: sources}, {Deny: true}}, true},
		"all but some sources":        {[]Rule{{Source: sources}, {Deny: true}}, false},
		"all but other groups":        {[]Rule{{Destination: others}, {Deny: true}}, true},
	} {
		if got := (&Policy{Rules: test.rules}).RefusesGroup(1, netip.MustParseAddr("239.1.1.1")); got != test.want {
			t.Errorf("denying %s refuses the group: %v", name, got)
		}
	}
}

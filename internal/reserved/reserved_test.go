package reserved

import (
	"net/netip"
	"testing"
)

func TestOnlyALinksOwnGroupsAreNeverCarried(t *testing.T) {
	for want, prefixes := range map[bool][]string{
		true: {
			"224.0.0.1/32", "224.0.0.4/30", "224.0.0.13/32", "224.0.0.22/32", "224.0.0.106/32", "224.0.1.40/32",
			"ff02::1/128", "ff02::d/128", "ff02::16/128", "ff02::6a/128", "ff02::1:ff12:3456/128", "ff01::/16", "ff31::5/128", "ff00::1/128",
		},
		false: {"224.0.0.251/32", "224.0.0.0/24", "224.0.0.0/4", "224.0.1.129/32", "239.1.1.1/32", "ff02::fb/128", "ff02::/16", "ff00::/8", "ff05::1:3/128"},
	} {
		for _, prefix := range prefixes {
			if NeverCarried(netip.MustParsePrefix(prefix)) != want {
				t.Errorf("%s is never carried: %v", prefix, !want)
			}
		}
	}
}

func TestTheSourceSpecificRanges(t *testing.T) {
	for group, want := range map[string]bool{
		"232.0.0.0": true, "232.255.255.255": true, "231.255.255.255": false, "233.0.0.0": false,
		"ff3e::8000:1": true, "ff35::1": true, "ff3e:40:2001:db8::1": false, "ff1e::1": false, "fd3e::1": false,
	} {
		if SourceSpecific(netip.MustParseAddr(group)) != want {
			t.Errorf("%s is source-specific: %v", group, !want)
		}
	}
}

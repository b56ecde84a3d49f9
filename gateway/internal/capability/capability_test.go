package capability

import (
	"slices"
	"strings"
	"testing"
)

func TestAnotherGatewaysWordsAreBoundedAndFitToPrint(t *testing.T) {
	got := List{"teleport", "", "\x1b[2J", Name(strings.Repeat("x", 65)), "two words", "v2"}.Clean()
	if !slices.Equal(got, List{"teleport", "v2"}) || !got.Has("v2") || got.Has("v3") {
		t.Errorf("the list is %q", got)
	}
	if long := slices.Repeat(List{"again"}, 1000).Clean(); len(long) != maxNames {
		t.Errorf("%d names were kept", len(long))
	}
	for version, want := range map[string]string{"": "", "v1.2.3-4-gabc+dirty": "v1.2.3-4-gabc+dirty", "1\n2": "unreadable"} {
		if got := CleanVersion(version); got != want {
			t.Errorf("%q became %q", version, got)
		}
	}
}

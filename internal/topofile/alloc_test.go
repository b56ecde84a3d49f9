//go:build !race

package topofile_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/internal/topofile"
)

func TestALargeFileIsRefusedWithBoundedAllocation(t *testing.T) {
	const size, mostBytes = 16 << 20, 200 << 20 // garbage counts too
	for _, test := range []struct{ start, repeated, end, want string }{
		{"<graphml ", `a="" `, ">", "line 1: a tag or a text is too long"},
		{"<graphml>\n<graph>&", "a", ";", "line 2: a tag or a text is too long"},
		{"graph[node[id 1]", "edge[source a target a]", "]", `line 1: an edge names "a"`},
	} {
		text := test.start + strings.Repeat(test.repeated, size/len(test.repeated)) + test.end
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := topofile.Parse(strings.NewReader(text))
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), test.want) || spent > mostBytes {
			t.Errorf("%q took %d MB for %v", test.repeated, spent>>20, err)
		}
	}
}

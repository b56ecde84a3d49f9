package yamlconf

import (
	"strings"
	"testing"

	"github.com/goccy/go-yaml/ast"
)

// deepest is a visitor that finds the longest path which the parser has made.
type deepest struct{ path string }

func (d *deepest) Visit(node ast.Node) ast.Visitor {
	if node != nil && len(node.GetPath()) > len(d.path) {
		d.path = node.GetPath()
	}
	return d
}

// Whatever is opened often and then closed often, the parser must not nest deeper than shape thought.
func FuzzShape(f *testing.F) {
	for _, seed := range [][4]string{
		{"a: ", `["]",`, "b", "]"}, {"", "a:\n-\n", "b", ""}, {"", "a: !t\n", "b", ""}, {"", "- ", "b", ""},
		{"", "a: &x\n- &y\n", "", ""}, {"", "? a\n:\n-\n", "", ""},
	} {
		f.Add(seed[0], seed[1], seed[2], seed[3])
	}
	f.Fuzz(func(t *testing.T, start, opening, middle, closing string) {
		const times = 4 * maxDepth
		root, _ := parse([]byte(start + strings.Repeat(opening, times) + middle + strings.Repeat(closing, times)))
		var found deepest
		ast.Walk(&found, root)
		// A level adds quotes and a dot to its key, or an index.
		if len(found.path) > maxPathLen+8*maxDepth || len(opening) < 32 && !strings.ContainsAny(start+opening+middle+closing, ".") && strings.Count(found.path, ".") > maxDepth {
			t.Errorf("the parser got as far as %s", found.path)
		}
	})
}

package render

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/gateway"
)

// Topology lists each gateway's links.
func Topology(w io.Writer, s gateway.Status) {
	fmt.Fprintf(w, "%d gateways, as %s sees them\n", len(s.Gateways), s.Name)
	table(w, "GATEWAY\tTRANSIT\tLINKS (COST)", rowsOf(s.Gateways, func(g gateway.NodeStatus) string {
		links := rowsOf(slices.Sorted(maps.Keys(g.Neighbours)), func(name string) string { return fmt.Sprintf("%s (%d)", name, g.Neighbours[name]) })
		return fmt.Sprintf("%s\t%t\t%s", g.Name, g.Transit, orDash(strings.Join(links, ", ")))
	}), len(s.Gateways), true)
}

// TopologyDOT draws ourselves in bold, and gateways that refuse transit dashed.
// Names hold only letters, digits and ._-, for which Go's quoting is Graphviz's too.
func TopologyDOT(w io.Writer, s gateway.Status) {
	costs := map[string]map[string]int{}
	fmt.Fprintln(w, "graph overlay {\n  node [shape=box];")
	for _, g := range s.Gateways {
		style := "rounded"
		if g.Name == s.Name {
			style += ",bold"
		}
		if !g.Transit {
			style += ",dashed"
		}
		costs[g.Name] = g.Neighbours
		fmt.Fprintf(w, "  %q [label=%q, style=%q];\n", g.Name, g.Name+"\n"+strings.ReplaceAll(list(g.Addresses), " ", "\n"), style)
	}
	for _, g := range s.Gateways {
		for _, far := range slices.Sorted(maps.Keys(g.Neighbours)) {
			label := fmt.Sprint(g.Neighbours[far])
			if back := costs[far][g.Name]; back != g.Neighbours[far] {
				label += fmt.Sprint("/", back)
			}
			if g.Name < far {
				fmt.Fprintf(w, "  %q -- %q [label=%q];\n", g.Name, far, label)
			}
		}
	}
	fmt.Fprintln(w, "}")
}

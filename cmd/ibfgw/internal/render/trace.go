package render

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/gateway"
)

// Trace draws each sent flow's tree, and lists each received flow's path.
func Trace(w io.Writer, t gateway.Trace) {
	var blocks []string
	for _, flow := range t.Sent {
		var block strings.Builder
		if len(flow.Tree) == 0 {
			fmt.Fprintf(&block, "sent %s: no other site wants it\n", FlowName(flow.FlowID))
		} else {
			fmt.Fprintf(&block, "sent %s, shim %s\n", FlowName(flow.FlowID), shimSizes(flow))
			for _, tree := range treesOf(flow) {
				if tree.title != "" {
					fmt.Fprintln(&block, tree.title+":")
				}
				Tree(&block, t.Gateway, tree.branches)
			}
		}
		blocks = append(blocks, block.String())
	}
	for _, flow := range t.Received {
		blocks = append(blocks, fmt.Sprintf("received %s\n%s%s\n", FlowName(flow.FlowID), strings.Join(flow.Path, " > "), flow.Error))
	}
	fmt.Fprint(w, strings.Join(blocks, "\n"))
}

type titledTree struct {
	title    string // none if the flow has one tree
	branches []gateway.Branch
}

func treesOf(flow gateway.FlowStatus) []titledTree {
	if len(flow.SecondTree)+len(flow.PlainTree) == 0 {
		return []titledTree{{"", flow.Tree}}
	}
	all := []titledTree{{"first tree", flow.Tree}, {"second tree", flow.SecondTree}, {"unprotected, for outdated gateways", flow.PlainTree}}
	return slices.DeleteFunc(all, func(tree titledTree) bool { return len(tree.branches) == 0 })
}

// Tree draws a delivery tree.
func Tree(w io.Writer, origin string, branches []gateway.Branch) {
	children := map[string][]gateway.Branch{}
	for _, branch := range branches {
		children[branch.From] = append(children[branch.From], branch)
	}
	var draw func(parent, indent string)
	draw = func(parent, indent string) {
		for i, branch := range children[parent] {
			fork, below, role := "├─ ", "│  ", ""
			if i == len(children[parent])-1 {
				fork, below = "└─ ", "   "
			}
			if branch.Deliver {
				role = " (delivers)"
			}
			fmt.Fprintln(w, indent+fork+branch.To+role)
			draw(branch.To, indent+below)
		}
	}
	fmt.Fprintln(w, origin)
	draw(origin, "")
}

// TraceDOT draws each tree in a box of its own, with the gateways that deliver it filled.
func TraceDOT(w io.Writer, t gateway.Trace) {
	fmt.Fprintln(w, "digraph trace {\n  node [shape=box, style=rounded];")
	flows := 0
	draw := func(label, origin string, branches []gateway.Branch) {
		flows++
		node := func(name string) string { return fmt.Sprintf("%d/%s", flows, name) }
		fmt.Fprintf(w, "  subgraph cluster_%d {\n    label=%q;\n    %q [label=%q];\n", flows, label, node(origin), origin)
		for _, branch := range branches {
			style := "rounded"
			if branch.Deliver {
				style += ",filled"
			}
			fmt.Fprintf(w, "    %q [label=%q, style=%q];\n    %q -> %[1]q;\n", node(branch.To), branch.To, style, node(branch.From))
		}
		fmt.Fprintln(w, "  }")
	}
	for _, flow := range t.Sent {
		for _, tree := range treesOf(flow) {
			draw(strings.TrimSpace(FlowName(flow.FlowID)+"\n"+tree.title), t.Gateway, tree.branches)
		}
	}
	for _, flow := range t.Received {
		var branches []gateway.Branch
		for i := 1; i < len(flow.Path); i++ {
			branches = append(branches, gateway.Branch{From: flow.Path[i-1], To: flow.Path[i], Deliver: i == len(flow.Path)-1})
		}
		if len(branches) > 0 {
			draw(FlowName(flow.FlowID), flow.Path[0], branches)
		}
	}
	fmt.Fprintln(w, "}")
}

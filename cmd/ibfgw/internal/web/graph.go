package web

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/web/layout"
	"github.com/ibfgw/ibfgw/gateway"
)

const (
	// maxDrawn bounds the layout's time to a second or two. The nearest gateways are drawn.
	maxDrawn = 500
	maxLabel = 18
	// The page's labels are in a monospaced font of 13 pixels.
	letterWidth, labelPadding, labelHeight, labelGap = 7.9, 12, 20, 6
)

type graph struct {
	Width  int    `json:"width"`
	Height int    `json:"height"`
	Nodes  []node `json:"nodes"` // we are the first
	// Edges holds two indices into Nodes, and the cost. A lost link of ours has none.
	Edges [][3]int `json:"edges"`
	Note  string   `json:"note"`
}

type node struct {
	Name   string `json:"name"`
	Label  string `json:"label"`
	About  string `json:"about"`
	Health health `json:"health"`
	X      int    `json:"x"`
	Y      int    `json:"y"`
	Width  int    `json:"width"`
}

// places remembers a drawing, so that nothing moves when a link or a gateway fails, or returns.
type places struct {
	page    layout.Point
	centres map[string]layout.Point
	links   map[[2]string]bool
}

func (p *places) draw(s gateway.Status) graph {
	g := graphOf(s)
	if !p.hold(g) {
		*p = placesFor(g)
	}
	g.Width, g.Height = int(p.page.X), int(p.page.Y)
	for i, n := range g.Nodes {
		g.Nodes[i].X, g.Nodes[i].Y = int(p.centres[n.Name].X), int(p.centres[n.Name].Y)
	}
	return g
}

func (p *places) hold(g graph) bool {
	return !slices.ContainsFunc(g.Nodes, func(n node) bool { _, placed := p.centres[n.Name]; return !placed }) &&
		!slices.ContainsFunc(g.Edges, func(edge [3]int) bool { return !p.links[g.ends(edge)] })
}

func (g graph) ends(edge [3]int) [2]string {
	a, b := g.Nodes[edge[0]].Name, g.Nodes[edge[1]].Name
	return [2]string{min(a, b), max(a, b)}
}

func placesFor(g graph) places {
	p := places{centres: map[string]layout.Point{}, links: map[[2]string]bool{}}
	neighbours, widest := make([][]int, len(g.Nodes)), 0
	for _, edge := range g.Edges {
		a, b := edge[0], edge[1]
		neighbours[a], neighbours[b], p.links[g.ends(edge)] = append(neighbours[a], b), append(neighbours[b], a), true
	}
	for _, n := range g.Nodes {
		widest = max(widest, n.Width)
	}
	drawing := layout.Draw(neighbours, layout.Point{X: float64(widest + labelGap), Y: labelHeight + labelGap})
	p.page = drawing.Page
	for i, n := range g.Nodes {
		p.centres[n.Name] = drawing.Centres[i]
	}
	return p
}

// graphOf has the gateways that we can reach, and the neighbours that we miss.
func graphOf(s gateway.Status) graph {
	g, index, blamed := graph{Nodes: []node{}, Edges: [][3]int{}}, map[string]int{}, blamedIn(s)
	add := func(name, about string, h health) {
		index[name] = len(g.Nodes)
		label := shorten(name)
		g.Nodes = append(g.Nodes, node{Name: name, Label: label, About: about, Health: h, Width: int(letterWidth*float64(len([]rune(label)))) + labelPadding})
	}
	drawn := nearest(s)
	if len(drawn) < len(s.Gateways) {
		g.Note = fmt.Sprintf("The nearest %d of %d gateways.", len(drawn), len(s.Gateways))
	}
	for _, other := range drawn {
		add(other.Name, describeGateway(other, s.Name), blamed[other.Name])
	}
	linked := map[[2]int]bool{}
	link := func(a, b, cost int) {
		if pair := [2]int{min(a, b), max(a, b)}; !linked[pair] {
			linked[pair], g.Edges = true, append(g.Edges, [3]int{pair[0], pair[1], cost})
		}
	}
	for from, other := range drawn {
		for _, name := range slices.Sorted(maps.Keys(other.Neighbours)) {
			if to, shown := index[name]; shown {
				link(from, to, other.Neighbours[name])
			}
		}
	}
	for _, lost := range s.LostLinks {
		if _, reached := index[lost.Name]; !reached && len(g.Nodes) < maxDrawn {
			add(lost.Name, "out of reach: "+lost.Reason, down)
		}
		if to, shown := index[lost.Name]; shown {
			link(0, to, 0)
		}
	}
	return g
}

// nearest returns ourselves, and then the others by name.
func nearest(s gateway.Status) []gateway.NodeStatus {
	distance := func(g gateway.NodeStatus) int {
		if g.Name == s.Name {
			return 0
		}
		return cmp.Or(g.Hops, math.MaxInt)
	}
	all := slices.SortedStableFunc(slices.Values(s.Gateways), func(a, b gateway.NodeStatus) int { return cmp.Compare(distance(a), distance(b)) })
	all = all[:min(len(all), maxDrawn)]
	slices.SortFunc(all[min(1, len(all)):], func(a, b gateway.NodeStatus) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

func blamedIn(s gateway.Status) map[string]health {
	blamed := map[string]health{}
	for _, problem := range s.Problems {
		blamed[problem.Subject] = troubled
	}
	return blamed
}

// shorten keeps both ends, since names often differ only in a number or a domain.
func shorten(name string) string {
	letters := []rune(name)
	if len(letters) <= maxLabel {
		return name
	}
	return string(letters[:maxLabel/2]) + "…" + string(letters[len(letters)-(maxLabel/2-1):])
}

func describeGateway(g gateway.NodeStatus, self string) string {
	way := fmt.Sprintf("%s by %s, at cost %d", count(g.Hops, "hop"), g.Via, g.Cost)
	if g.Name == self {
		way = "this gateway"
	} else if g.Via == "" {
		way = "policy leaves no path to it"
	}
	facts := []string{way, count(len(g.Neighbours), "link"), "version " + cmp.Or(g.Version, "unstated")}
	for _, prefix := range slices.Concat(g.Addresses, g.Networks) {
		facts = append(facts, prefix.String())
	}
	return strings.Join(facts, " · ")
}

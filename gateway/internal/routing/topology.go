// Package routing turns link state into what the data path needs: the knowledge of a hop,
// and a delivery tree for each flow that starts here.
package routing

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Topology is an immutable view of the overlay from one gateway.
type Topology struct {
	// Gateways are those in use: connected to us, and one for each name. They are in the order
	// of their IDs, and are the vertices of the graph.
	Gateways []*linkstate.Gateway
	Self     *linkstate.Gateway
	// Connected holds every run with a chain of links to us, also those that lost their name.
	Connected map[linkstate.Run]bool
	Conflicts []Conflict
	// Rivals are the other connected runs that claim our name or one of our addresses.
	// Namesakes are runs of our name that others link with, and whose records we lack or refuse.
	Rivals    []*linkstate.Gateway
	Namesakes []linkstate.Run
	// PassedOver is true while the others take a rival for the bearer of our name.
	PassedOver bool

	all        []*linkstate.Gateway  // every run with terms, in use or not
	known      map[linkstate.Run]int // into all
	vertices   map[linkstate.Run]int
	graph      graph.Graph
	neighbours [][]ibfproto.GatewayID // as each gateway announces them
	paths      graph.Tree             // through the gateways that allow transit
	withRules  []int
	withGrants []int
	claims     claims
	owners     owners
	trees      *treeCache
	stocks     *cache[stream, *stock]
	shape      uint64 // see shapeOf
}

// Conflict is a name or an address that two gateways claim.
type Conflict struct{ Subject, Message string }

// Build needs the runs in the order of their IDs, our own among them, with its terms.
func Build(self linkstate.Run, all []*linkstate.Gateway) *Topology {
	t := &Topology{Connected: map[linkstate.Run]bool{}, trees: newTreeCache(), stocks: newCache[stream](cachedNodes, (*stock).weight)}
	all = slices.DeleteFunc(slices.Clone(all), func(g *linkstate.Gateway) bool { return g.Terms == nil })
	everything, vertices := graphOf(all)
	reach := everything.ShortestPaths(vertices[self], nil)
	connected := make([]*linkstate.Gateway, 0, len(all))
	for vertex, gateway := range all {
		if reach.Reaches(vertex) {
			t.Connected[gateway.Run], connected = true, append(connected, gateway)
		}
	}
	t.all, t.known, t.Self = all, vertices, all[vertices[self]]
	for first, end := 0, 1; end <= len(connected); end++ {
		if end == len(connected) || connected[end].ID != connected[first].ID {
			t.admit(connected[first:end])
			first = end
		}
	}
	t.findRivals(connected)

	t.graph, t.vertices = graphOf(t.Gateways)
	t.paths = t.graph.ShortestPaths(t.vertices[self], t.relays)
	t.neighbours = make([][]ibfproto.GatewayID, len(t.Gateways))
	for vertex, gateway := range t.Gateways {
		t.neighbours[vertex] = make([]ibfproto.GatewayID, len(gateway.Links))
		for i, link := range gateway.Links {
			t.neighbours[vertex][i] = link.ID
		}
		if len(gateway.Terms.Policy.Rules) > 0 {
			t.withRules = append(t.withRules, vertex)
		}
		if len(gateway.Identity.Grants) > 0 {
			t.withGrants = append(t.withGrants, vertex)
		}
	}
	t.assignAddresses()
	t.shape = t.shapeOf()
	return t
}

// admit adds one of the runs of a name. We never give up our own, although everyone else may pass us over.
func (t *Topology) admit(runs []*linkstate.Gateway) {
	keeper, losers := settle(runs)
	if name := keeper.Identity.Name; len(losers) > 0 {
		t.Conflicts = append(t.Conflicts, Conflict{name, fmt.Sprintf(
			"two running gateways claim the name %s, and the later one is ignored; give each gateway a certificate of its own", name)})
	}
	if keeper.ID == t.Self.ID {
		t.PassedOver, keeper = keeper != t.Self, t.Self
	}
	t.Gateways = append(t.Gateways, keeper)
}

// graphOf keeps the links that both ends list.
func graphOf(gateways []*linkstate.Gateway) (graph.Graph, map[linkstate.Run]int) {
	vertices := make(map[linkstate.Run]int, len(gateways))
	for vertex, gateway := range gateways {
		vertices[gateway.Run] = vertex
	}
	g := make(graph.Graph, len(gateways))
	for vertex, gateway := range gateways {
		g[vertex] = make([]graph.Edge, 0, len(gateway.Links))
		for _, link := range gateway.Links {
			if far, known := vertices[link.Run()]; known && lists(gateways[far], gateway.Run) {
				g[vertex] = append(g[vertex], graph.Edge{To: far, Cost: uint32(link.Cost)})
			}
		}
	}
	return g, vertices
}

func lists(gateway *linkstate.Gateway, neighbour linkstate.Run) bool {
	link, listed := linkWith(gateway, neighbour.ID)
	return listed && link.Instance == neighbour.Instance
}

func linkWith(gateway *linkstate.Gateway, neighbour ibfproto.GatewayID) (link linkstate.Link, listed bool) {
	i, listed := findLink(gateway.Links, neighbour)
	if listed {
		link = gateway.Links[i]
	}
	return link, listed
}

func findLink(links []linkstate.Link, neighbour ibfproto.GatewayID) (int, bool) {
	return slices.BinarySearchFunc(links, neighbour, func(l linkstate.Link, id ibfproto.GatewayID) int { return cmp.Compare(l.ID, id) })
}

func (t *Topology) relays(vertex int) bool { return !t.Gateways[vertex].Terms.Policy.NoTransit }

// Hop returns what we need to judge other origins' packets.
func (t *Topology) Hop(maxForgery float64) *ibfproto.Hop {
	hop := &ibfproto.Hop{
		Self: t.Self.ID, Neighbours: t.neighbours[t.paths.Root], MaxForgery: maxForgery,
		Origins: make(map[ibfproto.GatewayID]*ibfproto.Origin, len(t.Gateways)),
	}
	for vertex, gateway := range t.Gateways {
		hop.Origins[gateway.ID] = &ibfproto.Origin{Key: gateway.Key, Schedule: gateway.Terms.Schedule(), Sources: t.owners.sources[vertex], Relays: t.relayer(gateway)}
	}
	return hop
}

// ConnectedRuns returns the runs of Connected.
func (t *Topology) ConnectedRuns() []*linkstate.Gateway {
	return slices.DeleteFunc(slices.Clone(t.all), func(g *linkstate.Gateway) bool { return !t.Connected[g.Run] })
}

// Find returns the gateway in use under an ID, or nil.
func (t *Topology) Find(id ibfproto.GatewayID) *linkstate.Gateway {
	if vertex, found := t.vertexOf(id); found {
		return t.Gateways[vertex]
	}
	return nil
}

func (t *Topology) vertexOf(id ibfproto.GatewayID) (int, bool) {
	return slices.BinarySearchFunc(t.Gateways, id, func(g *linkstate.Gateway, id ibfproto.GatewayID) int { return cmp.Compare(g.ID, id) })
}

// Name returns a gateway's name, or its ID if we know none.
func (t *Topology) Name(id ibfproto.GatewayID) string {
	if gateway := t.Find(id); gateway != nil {
		return gateway.Identity.Name
	}
	return id.String()
}

// Neighbours returns the links that a gateway announces.
func (t *Topology) Neighbours(id ibfproto.GatewayID) []ibfproto.GatewayID {
	if vertex, found := t.vertexOf(id); found {
		return t.neighbours[vertex]
	}
	return nil
}

// Route describes our way to one gateway.
type Route struct {
	Via  ibfproto.GatewayID // the first hop; zero if there is no way, or it is ourselves
	Cost uint64
	Hops int
}

// RouteTo returns our way to Gateways[vertex], for a flow that no rule refuses.
func (t *Topology) RouteTo(vertex int) Route {
	route := Route{Cost: t.paths.Cost[vertex], Hops: t.paths.Hops[vertex]}
	for ; t.paths.Parent[vertex] != graph.None; vertex = t.paths.Parent[vertex] {
		route.Via = t.Gateways[vertex].ID
	}
	return route
}

// Edges returns the links of Gateways[vertex] that both ends list.
func (t *Topology) Edges(vertex int) []graph.Edge { return t.graph[vertex] }

// Package sim carries packets over a graph with the real encoder and the real hop decision.
package sim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

// NoCap is an [ibfproto.Encoder.MaxShim] that no shim reaches.
const NoCap = 1 << 16

// Now returns the time at which everything in a simulation happens.
func Now() time.Time { return time.Unix(1_800_000_000, 0) }

// Network is a gateway on each vertex of a graph. It is safe for concurrent use.
type Network struct {
	graph      graph.Graph
	neighbours [][]ibfproto.GatewayID
}

// NewNetwork takes a graph whose links go both ways.
func NewNetwork(g graph.Graph) *Network {
	n := &Network{graph: g, neighbours: make([][]ibfproto.GatewayID, len(g))}
	for vertex, edges := range g {
		for _, edge := range edges {
			n.neighbours[vertex] = append(n.neighbours[vertex], ID(edge.To))
		}
	}
	return n
}

// ID names the gateway on a vertex.
func ID(vertex int) ibfproto.GatewayID { return ibfproto.GatewayID(vertex + 1) }

func vertexOf(id ibfproto.GatewayID) int { return int(id) - 1 }

// Neighbours returns the gateways that one is linked to.
func (n *Network) Neighbours(id ibfproto.GatewayID) []ibfproto.GatewayID {
	return n.neighbours[vertexOf(id)]
}

// Group is one sender's flow to its members, under keys of its own.
// It is not safe for concurrent use.
type Group struct {
	Paths   graph.Tree
	Members []int
	Tree    *ibfproto.Tree
	Packet  []byte // without a shim
	Flow    ibfproto.Flow

	network *Network
	secret  [16]byte
	member  map[int]bool
	hops    map[int]*ibfproto.Hop
}

// RandomGroup draws a sender and so many other members. The network must be connected, and larger.
func (n *Network) RandomGroup(rng *rand.Rand, members int) *Group {
	drawn := rng.Perm(len(n.graph))
	return n.Group(rng, drawn[0], drawn[1:members+1])
}

// Group draws keys for a flow over the shortest paths to the members.
func (n *Network) Group(rng *rand.Rand, origin int, members []int) *Group {
	g := &Group{network: n, secret: trial.Secret(rng), hops: map[int]*ibfproto.Hop{}}
	// The port varies because a trail's marks depend on the flow alone, and on no key.
	from := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, 0, 1}), uint16(rng.Uint32()))
	g.Packet = testpacket.UDP(from, netip.MustParseAddrPort("239.1.2.3:5000"), []byte("plan"))
	g.Flow, _ = ibfproto.ParseFlow(g.Packet)
	return g.Along(n.graph.ShortestPaths(origin, nil), members)
}

// Along returns the same flow, under the same keys, on other paths from its sender.
func (g *Group) Along(paths graph.Tree, members []int) *Group {
	g = new(*g)
	g.Paths, g.Members, g.Tree, g.member = paths, members, &ibfproto.Tree{Origin: ID(paths.Root)}, map[int]bool{}
	for _, vertex := range members {
		g.member[vertex] = true
	}
	for _, vertex := range g.Paths.Span(members) {
		hop := g.Hop(vertex)
		g.Tree.Nodes = append(g.Tree.Nodes, ibfproto.Node{
			ID: hop.Self, Parent: ID(g.Paths.Parent[vertex]), Deliver: g.member[vertex],
			Key: hop.Origins[g.Tree.Origin].Key, Neighbours: hop.Neighbours,
		})
	}
	return g
}

// Hop returns the gateway on a vertex, on the tree or off it.
func (g *Group) Hop(vertex int) *ibfproto.Hop {
	if g.hops[vertex] == nil {
		origin := &ibfproto.Origin{
			Key:     ibfproto.NewPairKey(binary.BigEndian.AppendUint64(g.secret[:], uint64(vertex))),
			Sources: []netip.Prefix{netip.PrefixFrom(g.Flow.Source, g.Flow.Source.BitLen())},
		}
		g.hops[vertex] = &ibfproto.Hop{
			Self: ID(vertex), Neighbours: g.network.neighbours[vertex],
			Origins: map[ibfproto.GatewayID]*ibfproto.Origin{g.Tree.Origin: origin},
		}
	}
	return g.hops[vertex]
}

// Encode returns the packets that the origin would send.
func (g *Group) Encode(encoder ibfproto.Encoder) ([]ibfproto.Part, error) {
	return encoder.Encode(g.Tree, g.Flow, ibfproto.Schedule{}.At(Now()))
}

// Shimmed returns the group's packet with a shim in it.
func (g *Group) Shimmed(shim ibfproto.Shim) ([]byte, error) {
	packet, drop := ibfproto.Insert(nil, g.Packet, shim)
	if drop != ibfproto.Accept {
		return nil, fmt.Errorf("the origin refused its own packet as %s", drop)
	}
	return packet, nil
}

package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Outcome is what became of one datagram.
type Outcome struct {
	Links      int // crossings, by all its packets
	Missed     int // members that got no copy
	Duplicates int // copies beyond a member's first
	// Strays are the crossings that are off the tree or end in a drop,
	// and the deliveries to gateways that are no members.
	Strays int
	// Tested counts the tests of links off the tree, and FalsePositives those that a packet then took.
	Tested, FalsePositives int
}

// Arrival is a packet that a gateway accepted. It is valid until the watcher returns.
type Arrival struct {
	At, From      int
	Before, After []byte // the packet as it came, and as it goes on
	Decision      *ibfproto.Decision
}

// maxCrossings stops a fixed-size filter that floods a dense network.
const maxCrossings = 1 << 22

// ErrFlood means that one datagram was copied too often to follow.
var ErrFlood = errors.New("the packet floods the network")

type crossing struct {
	from, to int
	packet   []byte
}

// journey is one call of Carry.
type journey struct {
	*Group
	Outcome
	watch    func(Arrival)
	queue    []crossing
	copies   map[int]int
	onTree   map[ibfproto.GatewayID]ibfproto.GatewayID // each gateway's parent
	decision ibfproto.Decision
}

// Carry sends one datagram in those parts, and follows every copy to its end.
// It shows each accepted packet to watch, unless that is nil.
func (g *Group) Carry(parts []ibfproto.Part, watch func(Arrival)) (Outcome, error) {
	j := &journey{Group: g, watch: watch, copies: map[int]int{}, onTree: map[ibfproto.GatewayID]ibfproto.GatewayID{}}
	for _, node := range g.Tree.Nodes {
		j.onTree[node.ID] = node.Parent
	}
	for _, part := range parts {
		packet, err := g.Shimmed(part.Shim)
		if err != nil {
			return Outcome{}, err
		}
		j.forward(g.Paths.Root, part.FirstHops, packet)
	}
	for ; len(j.queue) > 0; j.queue = j.queue[1:] {
		if j.Links > maxCrossings {
			return Outcome{}, ErrFlood
		}
		if err := j.arrive(j.queue[0]); err != nil {
			return Outcome{}, err
		}
	}
	for _, member := range g.Members {
		j.Missed += 1 - min(j.copies[member], 1)
		j.Duplicates += max(j.copies[member]-1, 0)
	}
	return j.Outcome, nil
}

func (j *journey) forward(from int, neighbours []ibfproto.GatewayID, packet []byte) {
	for _, next := range neighbours {
		j.queue = append(j.queue, crossing{from, vertexOf(next), packet})
	}
	j.Links += len(neighbours)
}

func (j *journey) arrive(c crossing) error {
	hop, packet, from := j.Hop(c.to), slices.Clone(c.packet), ID(c.from)
	drop := hop.Decide(&j.decision, packet, from, Now())
	offTree := j.onTree[hop.Self] != from
	if offTree {
		j.FalsePositives++
	}
	if offTree || drop != ibfproto.Accept {
		j.Strays++
	}
	if drop != ibfproto.Accept {
		return nil
	}
	for _, neighbour := range hop.Neighbours {
		if neighbour != from && j.onTree[neighbour] != hop.Self {
			j.Tested++
		}
	}
	if j.decision.Deliver {
		if stripped, _ := ibfproto.Strip(nil, packet); !bytes.Equal(stripped, j.Packet) {
			return fmt.Errorf("gateway %v delivered another packet than was sent", hop.Self)
		}
		if j.copies[c.to]++; !j.member[c.to] {
			j.Strays++
		}
	}
	if j.watch != nil {
		j.watch(Arrival{At: c.to, From: c.from, Before: c.packet, After: packet, Decision: &j.decision})
	}
	j.forward(c.to, j.decision.Forward, packet)
	return nil
}

package netstack

import (
	"hash/maphash"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Protection is the trees of a flow whose packets are numbered, and sent twice. Any may be nil.
// It must not change while in use.
type Protection struct {
	// First and Second carry the numbered copies. A member may be on either, or on both.
	First, Second *ibfproto.Tree
	// Plain carries one copy with no number, for the members that a number cannot reach.
	Plain *ibfproto.Tree
}

var layoutSeed = maphash.MakeSeed()

// fingerprint changes when a numbered copy takes another way, or is for other members.
func (p *Protection) fingerprint() uint64 {
	type branch struct {
		tree     int
		from, to ibfproto.GatewayID
		deliver  bool
	}
	var sum uint64
	for i, tree := range []*ibfproto.Tree{p.First, p.Second} {
		if tree == nil {
			continue
		}
		for _, node := range tree.Nodes {
			sum += maphash.Comparable(layoutSeed, branch{i, node.Parent, node.ID, node.Deliver})
		}
	}
	return sum
}

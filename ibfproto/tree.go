package ibfproto

import (
	"errors"
	"fmt"
	"slices"
)

// Tree is a delivery tree, with what the origin must know to predict each gateway's decision.
// It must not change while in use.
type Tree struct {
	Origin GatewayID
	Nodes  []Node // every other gateway on the tree, in any order
	// MaxFanout is the origin's, as in [Node].
	MaxFanout int
}

// Node is a gateway on a tree.
type Node struct {
	ID      GatewayID
	Parent  GatewayID
	Deliver bool     // it has receivers; otherwise it only forwards
	Key     *PairKey // shared with the origin
	// Neighbours and MaxForgery repeat those of its [Hop]. Links off the tree matter,
	// because it will test them too.
	Neighbours []GatewayID
	MaxForgery float64
	// MaxFanout, unless zero, is the most copies that splitting the tree should have it send.
	MaxFanout int
}

func (n *Node) equal(other *Node) bool {
	return n.ID == other.ID && n.Parent == other.Parent && n.Key == other.Key && n.MaxForgery == other.MaxForgery &&
		n.MaxFanout == other.MaxFanout && slices.Equal(n.Neighbours, other.Neighbours)
}

// Equal reports whether a shim made for one tree is right for the other.
func (t *Tree) Equal(other *Tree) bool {
	if t == other || t == nil || other == nil {
		return t == other
	}
	return t.Origin == other.Origin && t.MaxFanout == other.MaxFanout &&
		slices.EqualFunc(t.Nodes, other.Nodes, func(a, b Node) bool { return a.Deliver == b.Deliver && a.equal(&b) })
}

// maxDepth is what the hop limit can express.
const maxDepth = 255

// vertex is a node in a depth-first listing of a tree, or of a part of one.
type vertex struct {
	*Node
	depth   int  // 1 for a child of the origin
	deliver bool // in this part; a gateway on several parts delivers in one
}

// depthFirst checks the tree, and lists it so that each subtree is one run.
func (t *Tree) depthFirst() ([]vertex, error) {
	children := make(map[GatewayID][]*Node, len(t.Nodes)/2)
	seen := make(map[GatewayID]bool, len(t.Nodes))
	for i := range t.Nodes {
		node := &t.Nodes[i]
		switch {
		case node.ID == t.Origin || seen[node.ID]:
			return nil, fmt.Errorf("gateway %v is on the tree twice", node.ID)
		case node.Key == nil:
			return nil, fmt.Errorf("gateway %v has no key", node.ID)
		}
		seen[node.ID] = true
		children[node.Parent] = append(children[node.Parent], node)
	}

	order := make([]vertex, 0, len(t.Nodes))
	var visit func(node *Node, depth int) error
	visit = func(node *Node, depth int) error {
		order = append(order, vertex{Node: node, depth: depth, deliver: node.Deliver})
		for _, child := range children[node.ID] {
			if !slices.Contains(node.Neighbours, child.ID) {
				return fmt.Errorf("gateway %v is no neighbour of its parent %v", child.ID, node.ID)
			}
			if err := visit(child, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	for _, child := range children[t.Origin] {
		if err := visit(child, 1); err != nil {
			return nil, err
		}
	}
	if len(order) != len(t.Nodes) {
		return nil, errors.New("some gateways' parents do not lead to the origin")
	}
	return order, nil
}

// prune returns the paths to the members numbered from first up to, but not including, end.
func prune(order []vertex, first, end int) []vertex {
	var part, path []vertex
	listed, member := 0, 0 // how much of path is in part already; how many members have passed
	for _, v := range order {
		if v.deliver {
			v.deliver = first <= member && member < end
			member++
		}
		path, listed = append(path[:v.depth-1], v), min(listed, v.depth-1)
		if v.deliver {
			part, listed = append(part, path[listed:]...), len(path)
		}
	}
	return part
}

func countMembers(order []vertex) (members int) {
	for _, v := range order {
		if v.deliver {
			members++
		}
	}
	return members
}

package topofile

import (
	"errors"
	"fmt"

	"github.com/ibfgw/ibfgw/internal/graph"
)

// builder gathers what either format declares. An edge may come before its nodes.
type builder struct {
	graphs int
	nodes  map[string]node
	edges  []edge
}

type node struct{ vertex, line int }

type edge struct {
	source, target string
	line           int
}

func (b *builder) addGraph(line int) error {
	if b.graphs++; b.graphs > 1 {
		return fmt.Errorf("line %d: a second graph begins; keep one in each file", line)
	}
	b.nodes = map[string]node{}
	return nil
}

func (b *builder) addNode(id string, line int) error {
	first, repeated := b.nodes[id]
	switch {
	case id == "":
		return fmt.Errorf("line %d: a node has no id; give it one", line)
	case repeated:
		return fmt.Errorf("line %d: node id %.40q is taken on line %d; give each node its own", line, id, first.line)
	case len(b.nodes) == maxNodes:
		return fmt.Errorf("line %d: more than %d nodes; use a part of the network", line, maxNodes)
	}
	b.nodes[id] = node{vertex: len(b.nodes), line: line}
	return nil
}

func (b *builder) addEdge(source, target string, line int) error {
	if source == "" || target == "" {
		return fmt.Errorf("line %d: an edge lacks its source or its target; give it both", line)
	}
	b.edges = append(b.edges, edge{source, target, line})
	return nil
}

func (b *builder) finish() (*Topology, error) {
	if len(b.nodes) == 0 {
		return nil, errors.New("it holds no graph with nodes; export the network as GML or GraphML")
	}
	topology := &Topology{Graph: make(graph.Graph, len(b.nodes))}
	linked := make(map[[2]int]bool, len(b.edges))
	for _, e := range b.edges {
		for _, id := range [...]string{e.source, e.target} {
			if _, known := b.nodes[id]; !known {
				return nil, fmt.Errorf("line %d: an edge names %.40q, which is no node's id; add the node or remove the edge", e.line, id)
			}
		}
		from, to := b.nodes[e.source].vertex, b.nodes[e.target].vertex
		switch ends := [2]int{min(from, to), max(from, to)}; {
		case from == to:
			topology.SelfLoops++
		case linked[ends]:
			topology.ParallelEdges++
		default:
			linked[ends] = true
			topology.Graph[from] = append(topology.Graph[from], graph.Edge{To: to, Cost: 1})
			topology.Graph[to] = append(topology.Graph[to], graph.Edge{To: from, Cost: 1})
		}
	}
	return topology, nil
}

func errTooDeep(line int) error {
	return fmt.Errorf("line %d: nested more than %d deep; export it without its attributes", line, maxDepth)
}

package topofile

import (
	"errors"
	"fmt"

	"github.com/ibfgw/ibfgw/internal/graph"
)

// builder gathers what either format declares. An edge may come before its nodes.
type builder struct {
	graphs   int
	numbers  map[string]int32 // of the names, by ID
	names    []name
	vertices int
	edges    []edge
}

// name is an ID that a node or an edge has given.
type name struct {
	id     string
	vertex int // -1 until a node has it
	line   int // of that node, or else of the first edge
}

// edge holds the numbers of two names. It is small, since a file has room for over a million.
type edge [2]int32

func (b *builder) addGraph(line int) error {
	if b.graphs++; b.graphs > 1 {
		return fmt.Errorf("line %d: a second graph begins; keep one in each file", line)
	}
	b.numbers = map[string]int32{}
	return nil
}

func (b *builder) number(id string, line int) (int32, error) {
	number, known := b.numbers[id]
	if known {
		return number, nil
	}
	if len(b.names) == maxNodes {
		return 0, fmt.Errorf("line %d: more than %d nodes; use a part of the network", line, maxNodes)
	}
	number = int32(len(b.names))
	b.numbers[id], b.names = number, append(b.names, name{id: id, vertex: -1, line: line})
	return number, nil
}

func (b *builder) addNode(id string, line int) error {
	if id == "" {
		return fmt.Errorf("line %d: a node has no id; give it one", line)
	}
	number, err := b.number(id, line)
	if err != nil {
		return err
	}
	if first := b.names[number]; first.vertex >= 0 {
		return fmt.Errorf("line %d: node id %.40q is taken on line %d; give each node its own", line, id, first.line)
	}
	b.names[number].vertex, b.names[number].line = b.vertices, line
	b.vertices++
	return nil
}

func (b *builder) addEdge(source, target string, line int) (err error) {
	if source == "" || target == "" {
		return fmt.Errorf("line %d: an edge lacks its source or its target; give it both", line)
	}
	var e edge
	for end, id := range [...]string{source, target} {
		if e[end], err = b.number(id, line); err != nil {
			return err
		}
	}
	b.edges = append(b.edges, e)
	return nil
}

func (b *builder) finish() (*Topology, error) {
	if b.vertices == 0 {
		return nil, errors.New("it holds no graph with nodes; export the network as GML or GraphML")
	}
	for _, n := range b.names {
		if n.vertex < 0 {
			return nil, fmt.Errorf("line %d: an edge names %.40q, which is no node's id; add the node or remove the edge", n.line, n.id)
		}
	}
	topology := &Topology{Graph: make(graph.Graph, b.vertices)}
	linked := map[edge]bool{}
	for _, e := range b.edges {
		from, to := b.names[e[0]].vertex, b.names[e[1]].vertex
		switch ends := (edge{min(e[0], e[1]), max(e[0], e[1])}); {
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

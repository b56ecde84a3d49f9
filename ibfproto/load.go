package ibfproto

import "math"

// load is what some gateways put into a shim's filters. It predicts their sizes with no hashing.
type load struct {
	gateways, members int
	edges             int // that lead to them from a hop, and not from the origin
	otherLinks        int // all of theirs but the one on which each is reached
	depth             int
	strictness        float64 // one over the least MaxForgery
}

func (v vertex) load() load {
	return load{gateways: 1, edges: min(v.depth-1, 1), otherLinks: max(len(v.Neighbours)-1, 0), depth: v.depth, strictness: 1 / forgeryLimit(v.MaxForgery)}
}

func loadOf(order []vertex) (sum load) {
	for _, v := range order {
		sum = sum.plus(v.load())
	}
	sum.members = countMembers(order)
	return sum
}

func (l load) plus(other load) load {
	return load{
		gateways: l.gateways + other.gateways, members: l.members + other.members, edges: l.edges + other.edges,
		otherLinks: l.otherLinks + other.otherLinks, depth: max(l.depth, other.depth), strictness: max(l.strictness, other.strictness),
	}
}

// need is what one filter must hold, and must not seem to.
type need struct {
	wanted, unwanted int
	maxChance        float64 // that a guess passes
	deletable        bool
}

func (l load) credential() need {
	return need{wanted: l.gateways, unwanted: l.otherLinks, maxChance: 1 / l.strictness}
}

func (l load) route(deletable bool) need {
	wanted := l.members + l.edges
	return need{wanted: wanted, unwanted: max(l.gateways+l.otherLinks-wanted, 0), maxChance: 1, deletable: deletable}
}

func (l load) trail() need {
	return need{wanted: l.depth, unwanted: l.otherLinks + l.gateways, maxChance: 1}
}

// odds say how hard a filter of a given size is to find.
type odds struct {
	flaws float64 // expected in each candidate; one in e^flaws has none
	slack float64 // bits beyond those at which an average candidate is sparse enough, in square roots of their number
}

// About two candidates find a roomy filter, and twenty a snug one. A slim one is near the smallest.
var roomy, fair, snug, slim = odds{0.5, 1}, odds{1.5, 0}, odds{3.5, -0.75}, odds{5, -1.5}

// shape returns the least size in bytes, and its k, that have the odds.
func (n need) shape(o odds) (size, k int) {
	bits := math.Inf(1)
	for each := minK; each <= maxK; each++ {
		if m := n.bits(float64(each), o); m < bits {
			bits, k = m, each
		}
	}
	return wordLen * max(1, int(math.Ceil(min(bits, 1<<20)/(8*wordLen)))), k
}

func (n need) bits(k float64, o odds) float64 {
	// A filter with d draws for each bit has a fill of 1 - e^-d.
	drawsFor := func(chance float64) float64 { return -math.Log1p(-min(math.Pow(chance, 1/k), MaxRouteFill)) }
	draws := k * float64(n.wanted)
	sparse, exact := draws/drawsFor(n.maxChance), draws/drawsFor(o.flaws/float64(max(n.unwanted, 1)))
	m := max(sparse+o.slack*math.Sqrt(sparse), exact)
	if n.deletable {
		// An element stays if each of its bits, or one of the six beside it, is set twice: about d + 3d².
		clashes := drawsFor(o.flaws / float64(n.wanted))
		m = max(m, draws*6/(math.Sqrt(1+12*clashes)-1)) * 8 / 7
	}
	return m
}

// fits reports whether a shim of budget bytes has the odds of holding the load.
func (e *Encoder) fits(l load, o odds, budget int) bool {
	route, _ := l.route(e.Deletable).shape(o)
	credential, _ := l.credential().shape(o)
	var trail int
	if e.Trail {
		trail, _ = l.trail().shape(o)
	}
	return max(route, credential, trail) <= largestFilter && e.fixedLen()+route+credential+trail <= budget
}

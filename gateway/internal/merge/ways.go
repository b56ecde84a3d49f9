package merge

import (
	"math"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// ways watches a stream's two trees, to tell whether a missing packet can still come.
// Links keep a flow in order, so it cannot come by a way that has brought a later one.
type ways struct {
	trees [2]way
	// formerUntil is how long copies may still come by ways that the trees have left.
	formerUntil moment
}

type way struct {
	layout uint8
	from   ibfproto.GatewayID
	latest int64
	// A way is silent from when the other brings something, since the stream itself may pause.
	silent   bool
	deadline moment
}

func newWays() ways { return ways{trees: [2]way{{latest: math.MinInt64}, {latest: math.MinInt64}}} }

func (w *ways) hear(c *Copy, number int64, now moment) {
	this, other := &w.trees[0], &w.trees[1]
	if c.Second {
		this, other = other, this
	}
	if this.layout != c.Layout || this.from != c.From {
		w.formerUntil = now + patience
	}
	*this = way{layout: c.Layout, from: c.From, latest: number, deadline: now + patience}
	if !other.silent {
		other.silent, other.deadline = true, now+patience
	}
}

// hopeFor returns until when a packet may come, if nothing more is heard.
func (w *ways) hopeFor(number int64) moment {
	until := w.formerUntil
	for _, tree := range &w.trees {
		if tree.latest < number {
			until = max(until, tree.deadline)
		}
	}
	return until
}

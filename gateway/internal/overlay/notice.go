package overlay

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

const (
	// maxNotice is how long origins get to meet stricter terms, or to route round us before we stop.
	// It is several times the round trip over two satellites.
	maxNotice = 5 * time.Second
	// maxFormerPolicies bounds the work for a refused packet, however fast the reloads come.
	maxFormerPolicies = 8
)

// notice goes on forwarding what a replaced policy allowed, while origins move it to another way.
// What has no other way gains nothing by waiting, and is refused at once.
type notice struct {
	current atomic.Pointer[noticeTerms] // nil if none runs; written under the overlay's lock
}

// noticeTerms is immutable.
type noticeTerms struct {
	former []formerPolicy // the oldest first
	ways   *routing.WaysRound
}

type formerPolicy struct {
	policy.Policy
	until time.Time
}

func (n *notice) give(replaced policy.Policy, ways *routing.WaysRound, now time.Time) {
	var former []formerPolicy
	if terms := n.current.Load(); terms != nil {
		former = slices.Clone(terms.former[max(0, len(terms.former)+1-maxFormerPolicies):])
	}
	n.current.Store(&noticeTerms{append(former, formerPolicy{replaced, now.Add(maxNotice)}), ways})
}

func (n *notice) expire(now time.Time) {
	terms := n.current.Load()
	if terms == nil {
		return
	}
	switch i := slices.IndexFunc(terms.former, func(f formerPolicy) bool { return now.Before(f.until) }); {
	case i < 0:
		n.current.Store(nil)
	case i > 0:
		n.current.Store(&noticeTerms{terms.former[i:], terms.ways})
	}
}

// narrow leaves a packet that the present policy refuses only the next hops that are under notice.
func (n *notice) narrow(packet *netstack.Packet) {
	terms, origin := n.current.Load(), packet.Shim.Origin()
	if terms == nil || !terms.forwarded(origin, &packet.Flow) {
		packet.Forward = packet.Forward[:0]
		return
	}
	packet.Forward = slices.DeleteFunc(packet.Forward, func(next ibfproto.GatewayID) bool { return !terms.ways.Join(origin, next) })
}

func (t *noticeTerms) forwarded(origin ibfproto.GatewayID, flow *ibfproto.Flow) bool {
	for i := range t.former {
		if former := &t.former[i]; !former.NoTransit && former.Allows(origin, flow) {
			return true
		}
	}
	return false
}

package linkstate

import (
	"testing"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// crawl passes one message each way after each change, as a link does that is no faster than
// the churn. It reports whether the condition came to hold.
func crawl(t *testing.T, w wire, change func(round int), holds func() bool) bool {
	for round := range 600 {
		change(round)
		for end := range w {
			if message, ok := w[end].Next(); ok {
				w[1-end].Receive(t.Context(), message)
			}
		}
		if holds() {
			return true
		}
	}
	return false
}

func (n node) changeLinks(round int) {
	n.SetLinks([]Link{{ID: ibfproto.GatewayID(round + 1), Cost: 1}})
}

func TestAGapIsRepairedDuringChurn(t *testing.T) {
	ca := testpki.New(t)
	busy, behind, healed := newNode(t, ca, "busy"), newNode(t, ca, "behind"), newNode(t, ca, "healed")
	healed.join(testGroup)
	settle(connect(busy, healed))
	w := connect(busy, behind)
	settle(w)
	busy.SetReachable(map[Run]bool{busy.self: true, healed.self: true})
	if !crawl(t, w, busy.changeLinks, func() bool { return len(behind.Members(testGroup)) == 1 }) {
		t.Error("the neighbour never hears of the gateway")
	}
}

func TestAGapInTheChurningRunItselfIsRepaired(t *testing.T) {
	ca := testpki.New(t)
	busy, behind := newNode(t, ca, "busy"), newNode(t, ca, "behind")
	busy.join(testGroup)
	if !crawl(t, connect(busy, behind), busy.changeLinks, func() bool { return len(behind.Members(testGroup)) == 1 }) {
		t.Error("the neighbour never hears of the group")
	}
}

func TestNoSlotWaitsBehindOthersThatKeepChanging(t *testing.T) {
	const last = slotGroups + groupPages - 1
	var b backlog
	b.add(last)
	for turn := 0; ; turn++ {
		for _, restless := range []slot{slotLinks, slotGroups, slotGroups + 1} {
			b.add(restless)
		}
		s := b.take()
		if s == last {
			break
		}
		if turn == 0 && s != slotLinks || turn > 3*(maxUrgent+1) {
			t.Fatalf("turn %d goes to slot %#x", turn, s)
		}
	}
	b.urgent = maxUrgent
	if b.add(slotIdentity); b.take() != slotIdentity {
		t.Error("a page overtakes the identity")
	}
}

package overlay

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// contest is our run and an earlier one of its name, which a neighbour lists for ever.
//
//	ours ─── hub ─── stale ─── earlier
type contest struct {
	rivalry
	ours, earlier, hub, stale *linkstate.Gateway
	now                       time.Time
}

func newContest(earlierCan ...capability.Name) *contest {
	run := func(id ibfproto.GatewayID, started int64, can ...capability.Name) *linkstate.Gateway {
		return &linkstate.Gateway{
			Run: linkstate.Run{ID: id, Instance: uint64(started)}, Started: time.Unix(started, 0),
			Terms: &linkstate.Terms{Can: can}, Identity: &pki.Verified{Identity: new(pki.Identity)},
		}
	}
	c := &contest{earlier: run(1, 1, earlierCan...), ours: run(1, 2, capability.Pulse), hub: run(2, 1), stale: run(3, 1), now: time.Now()}
	list(c.ours, c.hub)
	list(c.hub, c.ours, c.stale)
	list(c.stale, c.earlier, c.hub)
	list(c.earlier, c.stale)
	return c
}

func list(g *linkstate.Gateway, neighbours ...*linkstate.Gateway) {
	g.Links = nil
	for _, n := range neighbours {
		g.Links = append(g.Links, linkstate.Link{ID: n.ID, Instance: n.Instance, Cost: 1})
	}
}

// revise replaces the earlier run's records, which are immutable.
func (c *contest) revise(change func(*linkstate.Gateway)) {
	c.earlier = new(*c.earlier)
	c.earlier.Terms = new(*c.earlier.Terms)
	change(c.earlier)
}

func (c *contest) seenFrom(g *linkstate.Gateway) *routing.Topology {
	return routing.Build(g.Run, []*linkstate.Gateway{c.earlier, c.ours, c.hub, c.stale})
}

func (c *contest) pass(d time.Duration) {
	for range d / tickInterval {
		if c.now = c.now.Add(tickInterval); c.advance(c.seenFrom(c.ours), c.now) {
			c.ours.Terms.Pulse, c.ours.Terms.Rivals = c.pulse, c.rivals()
		}
	}
}

func (c *contest) expectAfter(t *testing.T, d time.Duration, keeper *linkstate.Gateway) {
	t.Helper()
	c.pass(d)
	if got := c.seenFrom(c.hub).Find(keeper.ID); got.Run != keeper.Run || c.seenFrom(c.ours).PassedOver != (keeper != c.ours) {
		t.Fatalf("the name is with run %d, and our rivals are %+v", got.Instance, c.rivals())
	}
}

func TestARivalThatNeverAnswersIsGivenUpForGood(t *testing.T) {
	c := newContest(capability.Pulse)
	c.expectAfter(t, patienceForAnswer, c.earlier)
	c.expectAfter(t, tickInterval, c.ours)
	pulse := c.pulse
	list(c.stale, c.hub)
	c.pass(time.Minute)
	list(c.stale, c.earlier, c.hub)
	c.expectAfter(t, 0, c.ours)
	if c.expectAfter(t, time.Hour, c.ours); c.pulse != pulse {
		t.Error("we go on announcing for the dead")
	}
}

func TestARivalThatHasAnsweredIsGivenUpOnlyWhenItsPulseStops(t *testing.T) {
	c := newContest(capability.Pulse)
	c.revise(func(g *linkstate.Gateway) {
		g.Terms.Rivals = []linkstate.Rival{{ID: c.ours.ID, Instance: c.ours.Instance}}
	})
	for range 3 {
		c.revise(func(g *linkstate.Gateway) { g.Terms.Pulse++ })
		c.expectAfter(t, patienceWithLiving, c.earlier)
	}
	c.expectAfter(t, tickInterval, c.ours)
	c.revise(func(g *linkstate.Gateway) { g.Terms.Pulse++ })
	c.expectAfter(t, 0, c.earlier)
}

func TestAFirstReleaseIsGivenUpOnlyWhileItOverlooksALostNeighbour(t *testing.T) {
	c := newContest()
	c.expectAfter(t, time.Minute, c.earlier)
	c.revise(func(g *linkstate.Gateway) { list(g, c.hub, c.stale) })
	c.expectAfter(t, patienceForAnswer, c.earlier)
	c.expectAfter(t, tickInterval, c.ours)
	c.revise(func(g *linkstate.Gateway) { list(g, c.stale) })
	c.expectAfter(t, tickInterval, c.earlier)
}

func TestANamesakeThatWeRefuseIsAnswered(t *testing.T) {
	c := newContest(capability.Pulse)
	c.advance(routing.Build(c.ours.Run, []*linkstate.Gateway{c.ours, c.hub, c.stale}), c.now)
	if rivals := c.rivals(); len(rivals) != 1 || rivals[0].Run() != c.earlier.Run || rivals[0].Dead || c.pulse == 0 {
		t.Errorf("our rivals are %+v, and our pulse is %d", rivals, c.pulse)
	}
}

func TestOldVerdictsMakeRoomForNewRivals(t *testing.T) {
	c := newContest(capability.Pulse)
	for range linkstate.MaxRivals + 1 {
		c.revise(func(g *linkstate.Gateway) { g.Instance += 10 })
		list(c.stale, c.earlier, c.hub)
		c.expectAfter(t, patienceForAnswer+tickInterval, c.ours)
	}
	if len(c.rivals()) != linkstate.MaxRivals {
		t.Errorf("we list %d rivals", len(c.rivals()))
	}
}

package release

import (
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// With a leaf behind it the transit announces dear links, and without one it refuses transit.
func TestAReleaseLosesNothingWhileThePresentCodeRestartsOnItsPath(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, _ version) {
		l := lab.New(t)
		origin, member, leaf, transit := l.Site("origin"), l.Site("member"), l.Site("leaf"), l.Site("transit")
		origin.Program, member.Program, leaf.Program = released.ibfgw, released.ibfgw, released.ibfgw
		member.DialsAt(origin, origin.Underlay4, 100)
		transit.Dials(origin, member, leaf)
		l.Start()
		receiver, sender := member.Join("", group4), origin.Sender(group4)
		origin.AwaitMembers(group4.Addr(), member)
		stop := sender.Stream()
		awaitTransit := func() { l.Await("the stream takes the transit", func() bool { return transit.Arrivals() > 10 }) }

		awaitTransit()
		transit.Stop()
		transit.Forgets(leaf)
		transit.Start()
		awaitTransit()
		transit.Stop()
		stop()
		receiver.AwaitNumber(sender, sender.Sent()-1)
		receiver.ExpectNoDuplicates(sender)
		if got := len(receiver.From(sender)); got != sender.Sent() {
			t.Errorf("%d of %d arrived", got, sender.Sent())
		}
	})
}

// Pulses, rivals and calls are in the present code's terms, which the release must still read.
func TestTheFirstOfTwinsKeepsItsNameWhicheverVersionItRuns(t *testing.T) {
	eachWayRound(t, func(t *testing.T, one, other version) {
		l := lab.New(t)
		first, hub, middle := l.Site("first", "192.0.2.1/32", "192.0.2.4/32"), l.Site("hub"), l.Site("middle")
		twin, silent := l.Site("twin"), l.Site("silent") // each twin calls that from inside its networks
		first.Program, hub.Program, middle.Program, twin.Program = one.ibfgw, other.ibfgw, one.ibfgw, other.ibfgw
		first.Dials(hub, silent)
		middle.Dials(hub)
		middle.Set("mode", "userspace") // a release's route would shut the twin out
		l.Start(first, hub, middle)

		twin.Claims = first.Claims
		twin.Certify(l.CA, pki.DefaultLifetime)
		twin.Dials(middle, silent).Start()
		for _, site := range []*lab.Site{first, hub, middle, twin} {
			site.AwaitProblem("conflict", "two running gateways claim the name first")
		}
		sender := hub.Sender(group4)
		stop := sender.Stream()
		sender.AwaitStreamed(4 * time.Second) // longer than an answer is waited for
		stop()
		for _, site := range []*lab.Site{hub, middle} {
			status := site.Status()
			kept := slices.ContainsFunc(status.Gateways, func(g gateway.NodeStatus) bool {
				return g.Name == first.Name && g.Fingerprint == first.Status().Fingerprint
			})
			if !kept || status.Drops["record_malformed"] > 0 {
				t.Errorf("%s sees %+v, and refused %d records", site.Name, status.Gateways, status.Drops["record_malformed"])
			}
		}
	})
}

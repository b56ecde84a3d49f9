package integration

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

const protectBoth = `[{group: 239.0.0.0/8, protect: true}, {group: "ff05::/16", protect: true}]`

// The gap is judged on the fake clock, and in the benchmark.
func TestAProtectedStreamOutlivesAFrozenAndADeadTransit(t *testing.T) {
	l := lab.New(t)
	wires := l.Switch()
	origin, near, far, member := l.UnpluggedSite("origin"), l.UnpluggedSite("near"), l.UnpluggedSite("far"), l.UnpluggedSite("member")
	for _, site := range l.Sites() {
		wires.Plug(site.Set("link_timeout", "5s")) // the switch stands still whenever the test does
	}
	near.Dials(origin, member)
	far.Dials(origin, member)
	wires.ShapeBoth(far.Host, member.Host, testline.Conditions{Delay: 10 * time.Millisecond})
	origin.Set("streams", protectBoth)
	l.Start()
	small, big := origin.Sender(group4), origin.Sender(group6)
	big.Size = 3000 // in fragments
	ofSmall, ofBig := member.Join("", group4), member.Join("", group6)
	origin.AwaitMembers(group4.Addr(), member)
	origin.AwaitMembers(group6.Addr(), member)
	finishSmall, finishBig := small.StreamTo(ofSmall), big.StreamTo(ofBig)
	if trace := origin.Output("trace", group4.Addr().String()); !strings.Contains(trace, "second tree") || !strings.Contains(trace, "─ near") || !strings.Contains(trace, "─ far") {
		t.Errorf("the trace is:\n%s", trace)
	}
	flowsOn := func() { ofSmall.AwaitNumber(small, small.Sent()+40) }

	near.Gateway.Signal(syscall.SIGSTOP)
	flowsOn()
	copies := member.Drops("protect_duplicate")
	near.Gateway.Signal(syscall.SIGCONT)
	l.Await("the thawed transit's old copies have come, and new ones", func() bool { return member.Drops("protect_duplicate") > copies+400 })
	l.Converge()
	flowsOn()

	far.Kill()
	flowsOn()
	origin.AwaitProblem("unprotected", "the gateway near")
	l.Start(far)
	flowsOn()
	near.Kill()
	flowsOn()
	finishSmall()
	finishBig()
}

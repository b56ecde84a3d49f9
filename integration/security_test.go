package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func TestAnotherCAGetsNoLink(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	// paris trusts berlin, so it is berlin that must refuse, whichever end dials.
	other := testpki.New(t)
	paris.Trust(l.CA, other)
	paris.Certify(other, time.Hour)
	berlin.Dials(paris).Start()
	paris.Start()
	berlin.AwaitProblem("refused", "the certificate of paris is signed by an unknown authority")
	berlin.AwaitProblem("dial_failed", "the certificate of paris is signed by an unknown authority")
	berlin.Gateway.AwaitOutput("unknown authority")
	paris.Gateway.AwaitOutput("it refused our certificate")
	if status := berlin.Status(); len(status.Gateways) != 1 || status.Ready || strings.Contains(berlin.Gateway.Stderr(), "link up") {
		t.Errorf("berlin has linked: %+v", status.Links)
	}
}

func TestAnExpiredCertificateLosesItsLinkAndGetsNoOther(t *testing.T) {
	l, sites := newLine(t, "madrid", "berlin", "paris")
	madrid, berlin, paris := sites[0], sites[1], sites[2]
	l.Start(madrid, berlin)
	paris.Certify(l.CA, 5*time.Second)
	l.Start(paris)

	berlin.Gateway.AwaitOutput("the certificate of paris expired on")
	l.Await("berlin refuses the next attempt", func() bool { return berlin.Drops("handshake_failed") > 0 })
	l.Await("paris is gone from the overlay", func() bool { return len(madrid.Status().Gateways) == 2 })
	if link := berlin.LinkTo(paris); link.State != "" {
		t.Errorf("the link is %s", link.State)
	}
	paris.Stop()
	if run := paris.Command("run"); run.Wait() == 0 || !strings.Contains(run.Stderr(), "expired on") {
		t.Errorf("a start with the expired certificate says %q", run.Stderr())
	}
}

// rogue is a certified gateway that sends forged packets to one neighbour.
type rogue struct {
	*lab.Process
	site  *lab.Site
	input io.Writer
	acts  int
}

func startRogue(neighbour, victim *lab.Site) *rogue {
	return startRogueAt(neighbour.Site("mallory"), victim, neighbour)
}

// startRogueAt aims its forgeries at the first neighbour.
func startRogueAt(site, victim *lab.Site, neighbours ...*lab.Site) *rogue {
	cmd := exec.Command(lab.Binary("testrogue"), "-dir", string(site.Dir), "-group", group4.String(), "-victim", victim.Name, "-target", neighbours[0].Name)
	for _, neighbour := range neighbours {
		cmd.Args = append(cmd.Args, "-peer", neighbour.Underlay4.String()+":4254")
	}
	input, err := cmd.StdinPipe()
	site.Must(err)
	r := &rogue{Process: site.Host.Start(cmd), site: site, input: input}
	r.act("wait")
	return r
}

func (r *rogue) act(kind string) {
	r.site.TB.Helper()
	fmt.Fprintln(r.input, kind)
	r.acts++
	r.site.Await("the rogue has done "+kind, func() bool { return strings.Count(r.Stdout(), "\n") == r.acts })
}

// deliver sends an honest packet, so everything that was sent before has met its fate.
func (r *rogue) deliver(kind string, to *lab.Receiver) {
	r.site.TB.Helper()
	before := len(to.Others())
	r.act(kind)
	r.site.Await("the rogue's "+kind+" packet arrives", func() bool { return slices.Contains(to.Others()[before:], kind) })
}

func awaitRogue(sites ...*lab.Site) {
	for _, site := range sites {
		site.Await(site.Name+" knows the rogue", func() bool { return strings.Contains(fmt.Sprint(site.Status().Gateways), "{{mallory ") })
	}
}

func TestForgeriesDieAtTheNextHonestHop(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	// A claim to be another origin is a guess. At the default, one run in 256 would guess right.
	e.frankfurt.Set("max_forgery", "1/16000000")
	e.Start()
	member := join(e.berlin, group4, e.paris)[0]
	mallory := startRogue(e.frankfurt, e.berlin)
	awaitRogue(e.frankfurt, e.paris)
	mallory.deliver("honest", member)

	for _, forgery := range []struct{ kind, counter string }{
		{"moved", "wrong_flow"}, {"expired", "expired"}, {"full route", "dense_route"}, {"full credential", "dense_credential"},
		{"other origin", "bad_credential"}, {"foreign source", "bad_source"}, {"cut short", "malformed"},
	} {
		if count := e.frankfurt.Drops(forgery.counter); count != 0 {
			t.Fatalf("%s is %d before any %s packet", forgery.counter, count, forgery.kind)
		}
		mallory.act(forgery.kind)
		e.Await(forgery.kind+" is counted as "+forgery.counter, func() bool { return e.frankfurt.Drops(forgery.counter) == 1 })
	}
	mallory.deliver("honest", member)
	if got := member.Others(); len(got) != 2 || e.paris.Arrivals() != 2 || e.zurich.Arrivals()+e.berlin.Arrivals() != 0 {
		t.Errorf("something got past frankfurt: the member has %q", got)
	}
}

func TestReplayedAndDamagedDatagramsAreDropped(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Start()
	receiver, sender := join(berlin, group4, paris)[0], berlin.Sender(group4)
	sender.Size = 777
	var recorded []byte
	stopRecording := l.Internet().AddFilter(func(p *lab.Packet) bool {
		if berlin.Sent(p) && p.IsUDP() && len(p.Bytes) > sender.Size && len(p.Bytes) < 1000 {
			recorded = bytes.Clone(p.Bytes[28:])
		}
		return true
	})
	sender.Deliver(1, receiver)
	stopRecording()

	flipped, otherSession := bytes.Clone(recorded), bytes.Clone(recorded)
	flipped[100]++
	otherSession[0]++
	for counter, datagram := range map[string][]byte{
		"link_replay": recorded, "link_unauthentic": flipped, "link_unknown_session": otherSession, "link_malformed": recorded[:20],
	} {
		before := paris.Drops(counter)
		// From another port, too: none of them may move the link there.
		l.Internet().Send(testpacket.UDP(netip.AddrPortFrom(berlin.Underlay4, 9), netip.AddrPortFrom(paris.Underlay4, 4254), datagram))
		l.Await(counter+" is counted", func() bool { return paris.Drops(counter) == before+1 })
		if address := paris.LinkTo(berlin).Address; !strings.HasSuffix(address, ":4254") {
			t.Errorf("%s moved the link to %s", counter, address)
		}
	}
	sender.Deliver(1, receiver)
	receiver.ExpectRun(sender, 0, 2)
}

func TestRekeyVoidsOldShimsAndLosesNothing(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	berlin, frankfurt, paris := sites[0], sites[1], sites[2]
	l.Start()
	member := join(berlin, group4, paris)[0]
	mallory := startRogue(frankfurt, berlin)
	awaitRogue(sites...)
	mallory.deliver("honest", member)
	mallory.deliver("replay", member)
	finish := berlin.Sender(group4).StreamTo(member)
	oldShim := berlin.Status().Flows[0].Shims[0]

	// Twice, and at a gateway that is the origin of neither flow.
	for generation := uint32(1); generation <= 2; generation++ {
		paris.Output("rekey")
		l.Await("berlin has re-keyed", func() bool { return berlin.Status().KeyGeneration == generation })
	}
	finish()
	if berlin.Status().Flows[0].Shims[0] == oldShim {
		t.Error("berlin's shim has not changed")
	}
	delivered := len(member.Others())
	mallory.act("replay")
	l.Await("the old shim is refused", func() bool { return frankfurt.Drops("expired") == 1 })
	if mallory.deliver("honest", member); len(member.Others()) != delivered+1 {
		t.Errorf("the member has %q", member.Others())
	}
}

func TestAGuesserIsSlowedDownAndNamed(t *testing.T) {
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	berlin, frankfurt, paris := sites[0], sites[1], sites[2]
	l.Start()
	receivers := join(berlin, group4, frankfurt, paris)
	near, member := receivers[0], receivers[1]
	mallory := startRogue(frankfurt, berlin)
	awaitRogue(sites...)
	finish := berlin.Sender(group4).StreamTo(receivers...)
	relaxed := berlin.Status().Flows[0].Shims[0].Credential.Bits

	const perRound = 500
	guessed := uint64(0)
	// Each round is answered before the next, so that no socket overflows.
	guess := func() {
		mallory.act("guess")
		guessed += perRound
		l.Await("frankfurt has judged the guesses", func() bool { return frankfurt.LinkTo(mallory.site).ReceivedPackets >= guessed })
	}
	passed := func() uint64 {
		drops := frankfurt.Status().Drops
		return guessed - drops["bad_credential"] - drops["dense_credential"] - drops["expired"]
	}
	l.Await("the guesser is named", func() bool {
		guess()
		return strings.Contains(frankfurt.Gateway.Stderr(), "mallory keeps sending packets with bad credentials")
	})
	frankfurt.AwaitProblem("forgery", "mallory")
	mallory.deliver("honest", member)
	early, earlyPassed := guessed, passed()

	const more = 20_000 // of which 78 would pass at the usual odds, and 0.3 should now
	for guessed < early+more {
		guess()
	}
	mallory.deliver("honest", member)
	finish()
	const honest = 2
	t.Logf("%d of the first %d guesses passed the first hop, then %d of %d; %d reached a member there, and %d one hop on",
		earlyPassed, early, passed()-earlyPassed, more, len(near.Others())-honest, len(member.Others())-honest)
	if late := passed() - earlyPassed; late > 10 {
		t.Errorf("%d of %d guesses passed with the guard up", late, more)
	}
	if strict := berlin.Status().Flows[0].Shims[0].Credential.Bits; strict <= relaxed {
		t.Errorf("the honest origin's credential went from %d bits to %d", relaxed, strict)
	}
}

func TestABlockedCertificateIsCutOffEverywhere(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	berlin, frankfurt, paris := sites[0], sites[1], sites[2]
	l.Start()
	member, sender := join(berlin, group4, paris)[0], berlin.Sender(group4)
	sender.Deliver(1, member)
	block := fmt.Sprintf("{blocked: [%q]}", pki.FingerprintOf(berlin.Credential.Certificate))

	// paris is no neighbour of berlin's, and refuses it all the same.
	paris.Set("policy", block).Reload()
	l.Await("paris forgets berlin", func() bool { return len(paris.Status().Gateways) == 2 })
	sender.Send(1)
	l.Await("paris refuses berlin's packet", func() bool { return paris.Drops("unknown_origin") == 1 })
	paris.Set("policy", "{}").Reload()
	l.Converge()
	sender.Deliver(1, member)

	frankfurt.Set("policy", block).Reload()
	frankfurt.Gateway.AwaitOutput("the certificate of berlin is blocked")
	l.Await("berlin is alone", func() bool { return len(berlin.Status().Gateways) == 1 && len(paris.Status().Gateways) == 2 })
}

func TestTheCAIsRotatedWithoutLoss(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	l.Start()
	finish := sites[0].Sender(group4).StreamTo(join(sites[0], group4, sites[2])...)
	next := testpki.New(t)
	everywhere := func(change func(*lab.Site)) {
		for _, site := range sites {
			change(site)
			site.Reload()
		}
	}
	everywhere(func(site *lab.Site) { site.Trust(l.CA, next) })
	everywhere(func(site *lab.Site) { site.Certify(next, time.Hour) })
	for _, site := range sites {
		l.Await(site.Name+" uses the new certificates only", func() bool {
			status := site.Status()
			for _, g := range status.Gateways {
				if time.Until(g.Expires) > time.Hour {
					return false
				}
			}
			return !slices.ContainsFunc(status.Links, func(link gateway.LinkStatus) bool { return link.Renewing })
		})
	}
	everywhere(func(site *lab.Site) { site.Trust(next) })
	finish()
	for _, site := range sites {
		if strings.Contains(site.Gateway.Stderr(), "link down") {
			t.Errorf("a link of %s went down", site.Name)
		}
	}
}

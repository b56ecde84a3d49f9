package integration

import (
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testdocs"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// consortium is three organisations, of which the second only carries.
//
//	berlin.acme ── hub.carrier ── paris.globex ── lyon.globex
type consortium struct {
	*lab.Lab
	roots                    map[string]*testpki.CA
	berlin, hub, paris, lyon *lab.Site
}

func newConsortium(t *testing.T) *consortium {
	l := lab.New(t)
	c := &consortium{
		Lab: l, roots: map[string]*testpki.CA{"acme": testpki.New(t), "carrier": testpki.NewFrom(t, nil, x509.Certificate{}), "globex": testpki.New(t)},
		berlin: l.Site("berlin.acme"), hub: l.Site("hub.carrier"), paris: l.Site("paris.globex"), lyon: l.Site("lyon.globex"),
	}
	ranges := map[string]string{"acme": `198.18.0.1, "fd18::1"`, "carrier": `198.18.0.2, "fd18::2"`, "globex": `198.18.0.3, 198.18.0.4, "fd18::3", "fd18::4", 10.3.0.0/16`}
	for _, site := range l.Sites() {
		_, own, _ := strings.Cut(site.Name, ".")
		site.Trust(c.roots[own])
		site.Certify(c.roots[own], pki.DefaultLifetime)
		var domains []string
		for name, ca := range c.roots {
			if name != own {
				l.Must(os.WriteFile(site.Dir.Certificate(name), pki.EncodeCertificate(ca.Certificate), 0o644))
				domains = append(domains, fmt.Sprintf(`{ca: %s.crt, names: "*.%[1]s", ranges: [%s]}`, name, ranges[name]))
			}
		}
		site.Set("domains", "["+strings.Join(domains, ", ")+"]")
	}
	c.hub.Dials(c.berlin, c.paris)
	c.lyon.Dials(c.paris)
	return c
}

// startWithRogueHub returns once the rogue knows that paris has joined.
func (c *consortium) startWithRogueHub() (*rogue, *lab.Receiver) {
	c.Start(c.paris, c.lyon)
	c.berlin.Start()
	member := c.paris.Join("", group4)
	c.hub.Trust(c.roots["acme"], c.roots["carrier"], c.roots["globex"])
	mallory := startRogueAt(c.hub, c.berlin, c.paris, c.berlin)
	c.berlin.AwaitMembers(group4.Addr(), c.paris)
	c.Await("paris knows berlin", func() bool { return c.paris.Via(c.berlin) != "" })
	return mallory, member
}

func (c *consortium) awaitGone(gone *lab.Site, from ...*lab.Site) {
	c.TB.Helper()
	for _, site := range from {
		c.Await(site.Name+" has shut out "+gone.Name, func() bool { return site.Via(gone) == "" && site.LinkTo(gone).State == "" })
	}
}

func TestAnotherOrganisationIsBelievedOnlyForItsOwn(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	c.Start()
	honest := c.lyon.Claims
	// Its own organisation believes each of these, so they reach the others both by a link and from afar.
	c.lyon.Dials(c.hub)
	for claim, overreach := range map[string]func(*pki.Claims){
		"the name rome.acme":        func(c *pki.Claims) { c.Name = "rome.acme" },
		"the address 198.18.0.9/24": func(c *pki.Claims) { c.Addresses = testpki.Prefixes("198.18.0.9/24") },
		"the network 10.0.0.0/8":    func(c *pki.Claims) { c.Networks = testpki.Prefixes("10.3.0.0/24", "10.0.0.0/8") },
		"the source ::/0":           func(c *pki.Claims) { c.Grants = testpki.Prefixes("::/0") },
	} {
		c.lyon.Kill()
		c.lyon.Claims = honest
		overreach(&c.lyon.Claims)
		c.lyon.Certify(c.roots["globex"], pki.DefaultLifetime)
		c.lyon.Start()
		c.hub.AwaitProblem("refused", "claims "+claim)
		c.hub.AwaitProblem("untrusted", "claims "+claim)
		c.Await("berlin knows only the honest", func() bool { return len(c.berlin.Status().Gateways) == 3 })
	}
	c.berlin.Sender(group4).Deliver(10, join(c.berlin, group4, c.paris)...)
}

func TestACarrierCannotReadASealedStream(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	c.berlin.Set("streams", `[{group: 239.1.2.3, seal: true, to: "p*.globex"}, {group: "ff05::/16", seal: true, to: "p*.globex"}]`)
	c.Start()
	file := filepath.Join(t.TempDir(), "hub.pcapng")
	capture := c.hub.Command("capture", "--write", file)
	capture.AwaitOutput("capturing")
	for _, group := range groups {
		receivers, sender := join(c.berlin, group, c.paris, c.hub, c.lyon), c.berlin.Sender(group)
		for _, sender.Size = range []int{lab.MinSize, 1300, 20_000} {
			sender.Deliver(10, receivers[0])
		}
		if got := len(receivers[1].From(sender)) + len(receivers[2].From(sender)); got > 0 {
			t.Errorf("the sites that are left out got %d datagrams", got)
		}
	}
	c.lyon.AwaitProblem("withheld", "berlin.acme sends 239.1.2.3 only to")
	expectText(t, "the doctor's report", c.lyon.Command("doctor", group4.String()).Output(), "streams at berlin.acme leaves that site out")

	// What is not sealed shows that the capture would have shown it.
	open := netip.MustParseAddrPort("239.9.9.9:6000")
	receiver := join(c.berlin, open, c.paris)[0]
	_, err := c.berlin.ListenUDP(open.Addr(), 0).WriteToUDPAddrPort([]byte("in the open"), open)
	c.Must(err)
	var captured []byte
	c.Await("the hub has captured it", func() bool {
		captured, _ = os.ReadFile(file) // it may be incomplete
		return strings.Contains(string(captured), "in the open") && len(receiver.Others()) == 1
	})
	if len(captured) < 2*10*20_000 || strings.Contains(string(captured), lab.Marker) {
		t.Errorf("the hub's capture of %d bytes shows the payload, or lacks the stream", len(captured))
	}
}

func TestWhatACarrierForgesIsDroppedAtTheMember(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	c.berlin.Set("streams", "[{group: 239.1.2.3, seal: true}]")
	mallory, member := c.startWithRogueHub()
	sender := c.berlin.Sender(group4)
	for mode, verdict := range map[string][2]string{"alter": {"seal_unauthentic", "altered"}, "repeat": {"seal_replay", "replayed"}, "unseal": {"seal_missing", "unsealed"}} {
		const count = 20
		mallory.act(mode)
		sender.Deliver(count, member)
		c.Await(verdict[0]+" has counted each", func() bool { return c.paris.Drops(verdict[0]) == count })
		c.paris.AwaitProblem("forgery", verdict[1]+" packets of the sealed stream 239.1.2.3 from berlin.acme come through hub.carrier")
	}
	if member.ExpectRun(sender, 0, sender.Sent()); len(member.Others()) > 0 {
		t.Errorf("the member got %q", member.Others())
	}
}

func TestACarrierThatGuessesSlowlyOrRekeysOftenIsNamed(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	mallory, member := c.startWithRogueHub()
	finish := c.berlin.Sender(group4).StreamTo(member)
	for range 240 {
		mallory.act("guess once")
	}
	pace := time.NewTicker(time.Second / 4)
	defer pace.Stop()
	c.Await("the guesser is named", func() bool {
		<-pace.C
		mallory.act("guess once")
		return strings.Contains(c.paris.Gateway.Stderr(), "hub.carrier keeps sending packets with bad credentials")
	})
	for range 4 {
		mallory.act("rekey")
	}
	c.berlin.AwaitProblem("limit", "hub.carrier asks for new keys more often")
	if finish(); c.berlin.Status().KeyGeneration > 3 {
		t.Errorf("berlin is at generation %d", c.berlin.Status().KeyGeneration)
	}
}

func TestARevokedGatewayIsShutOutByAllAndOnlyByItsOwnCA(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	c.berlin.Set("streams", "[{group: 239.1.2.3, seal: true}]")
	c.Start()
	receivers, sender := join(c.berlin, group4, c.paris, c.lyon), c.berlin.Sender(group4)
	sender.Deliver(1, receivers...)
	finish := sender.StreamTo(receivers[0])
	list := func(site *lab.Site, l *pki.List) {
		c.Must(os.WriteFile(site.Dir.List(), l.Encode(), 0o644))
		site.Set("crl", "ca.crl").Reload()
		c.Await("paris has the list", func() bool { return strings.Contains(fmt.Sprint(c.paris.Status().Revocations), l.Issuer) })
	}

	theirs := c.roots["globex"].List(nil, c.paris.Credential.Certificate)
	list(c.hub, c.roots["carrier"].List(theirs)) // the carrier signs for paris's serial number
	list(c.berlin, c.roots["globex"].List(nil, c.lyon.Credential.Certificate))
	c.awaitGone(c.lyon, c.berlin, c.hub, c.paris)
	heard := len(receivers[1].From(sender))
	if finish(); len(receivers[1].From(sender)) != heard {
		t.Error("the revoked gateway still gets the stream")
	}
	c.paris.AwaitProblem("refused", "the certificate of lyon.globex is revoked")

	// A new certificate needs no signal.
	c.lyon.Certify(c.roots["globex"], pki.DefaultLifetime)
	c.Converge()
	c.berlin.AwaitMembers(group4.Addr(), c.paris, c.lyon)
	sender.Deliver(10, receivers...)
}

func TestABlockedCarrierGainsNothingByAnotherEncoding(t *testing.T) {
	t.Parallel()
	c := newConsortium(t)
	c.berlin.Set("policy", fmt.Sprintf("{blocked: [%q]}", pki.FingerprintOf(c.hub.Credential.Certificate)))
	c.Must(os.WriteFile(c.hub.Dir.Certificate("gateway"), pki.EncodeCertificate(c.roots["carrier"].Twin(c.hub.Credential.Certificate)), 0o644))
	c.berlin.Start()
	c.Start(c.paris)
	c.hub.Start()
	c.berlin.AwaitProblem("refused", "the certificate of hub.carrier is blocked")
	c.Await("the encoding is good elsewhere", func() bool { return c.paris.Via(c.hub) != "" })
}

func TestTheGuideToJoiningTwoOrganisationsWorksAsWritten(t *testing.T) {
	t.Parallel()
	l, dir := lab.New(t), t.TempDir()
	berlin, paris := l.Site("berlin.acme"), l.Site("paris.globex") // the first is at 192.0.2.1
	blocks := testdocs.Blocks(t, "docs/organisations.md", "Joining two organisations")
	if len(blocks) != 5 || shell(berlin.Host, dir, blocks[0]+blocks[1]).Wait() != 0 {
		t.Fatal("the guide should have five blocks, of which the first two make the files")
	}
	for i, site := range l.Sites() {
		_, folder, _ := strings.Cut(site.Name, ".")
		l.Must(os.WriteFile(filepath.Join(dir, folder, "ibfgw.yaml"), []byte(blocks[2+i]), 0o644))
		site.Adopt(filepath.Join(dir, folder))
	}
	paris.Dials(berlin)
	l.Start()
	private := netip.MustParseAddrPort("239.9.9.9:6000")
	outsider, member, sender := join(berlin, private, paris)[0], join(berlin, group4, paris)[0], berlin.Sender(private)
	sender.Send(1)
	berlin.Sender(group4).Deliver(10, member)
	if flows := berlin.Status().Flows; len(outsider.From(sender)) > 0 || !flows[0].Sealed {
		t.Errorf("the flows are %+v", flows)
	}

	if shell(berlin.Host, dir, blocks[4]).Wait() != 0 {
		t.Fatal("the revocation failed")
	}
	berlin.Gateway.Signal(syscall.SIGHUP)
	berlin.AwaitProblem("refused", "paris.globex is revoked")
	l.Await("paris is gone", func() bool { return berlin.Via(paris)+paris.Via(berlin) == "" })
}

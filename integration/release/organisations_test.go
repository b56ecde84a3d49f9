package release

import (
	"os"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// newChain returns origin ─ old ─ recent, of which the second runs the release. They are not started.
func newChain(t *testing.T, released version) (l *lab.Lab, origin, old, recent *lab.Site) {
	l = lab.New(t)
	origin, old, recent = l.Site("origin"), l.Site("old"), l.Site("recent")
	old.Dials(origin, recent).Program = released.ibfgw
	return l, origin, old, recent
}

func TestTheReleaseCarriesASealedStreamAndGetsNoneOfIt(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, _ version) {
		l, origin, old, recent := newChain(t, released)
		origin.Set("streams", `[{group: 239.0.0.0/8, seal: true}, {group: "ff05::/16", to: old}]`)
		l.Start()
		everyone := joinEverywhere(l)
		sealed, named := origin.Sender(group4), origin.Sender(group6)
		ofSealed, ofNamed := everyone.beside(origin, group4), everyone.beside(origin, group6)
		for _, sealed.Size = range sizes {
			sealed.Deliver(5, ofSealed[1])
		}
		named.Deliver(5, ofNamed[0])
		origin.AwaitProblem("outdated_peer", "old runs a release without seal")
		recent.AwaitProblem("withheld", "origin sends ff05::1:3 only to")
		if got := len(ofSealed[0].From(sealed)) + len(ofSealed[0].Others()) + len(ofNamed[1].From(named)); got > 0 || old.Drops("not_member") > 0 {
			t.Errorf("those who were left out got %d datagrams", got)
		}
	})
}

func TestAListOfTheReleasesCACrossesTheRelease(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		l, origin, _, recent := newChain(t, released)
		revoked, ca := l.Site("revoked").Dials(recent), newAuthority(t, released)
		for _, site := range l.Sites() {
			ca.certify(t, site, "gateway")
		}
		l.Start()
		run(t, present.ibfgw, "ca", "revoke", "--dir", string(ca.dir), revoked.Dir.Certificate("gateway"))
		must(t, os.Rename(ca.dir.List(), origin.Dir.List()))
		origin.Set("crl", "ca.crl").Reload()
		recent.AwaitProblem("refused", "the certificate of revoked is revoked")
		l.Await("it is alone", func() bool { return len(revoked.Status().Gateways) == 1 })
		origin.AwaitProblem("outdated_peer", "old runs a release without revocation")
	})
}

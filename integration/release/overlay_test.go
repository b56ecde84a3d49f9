package release

import (
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// narrowMTU is less than a full packet of the device needs.
const narrowMTU = 1280

// Whole; split by a link; in fragments, which are split too; and the largest that there is.
var sizes = []int{lab.MinSize, 1000, 1350, 9000, 65_507}

// star is a hub with spokes of both versions. With a hub of each version in turn, either version
// is origin, transit and member to either, and dials and is dialled over IPv4 and IPv6.
type star struct {
	*lab.Lab
	hub *lab.Site
	audience
}

// startStar runs the sites on certificates that the release made, over paths that split big packets.
func startStar(t *testing.T, released, present, ofHub version) star {
	l, ca := lab.New(t), newAuthority(t, released)
	add := func(name string, v version, networks ...string) *lab.Site {
		site := l.Site(name, networks...)
		site.Program = v.ibfgw
		ca.certify(t, site, "gateway")
		return site
	}
	hub := add("hub", ofHub, "10.1.0.0/16", "fd01::/64")
	for _, v := range []version{released, present} {
		add(v.name+"4", v).DialsAt(hub, hub.Underlay4, 10)
		add(v.name+"6", v).DialsAt(hub, hub.Underlay6, 10)
	}
	l.Internet().AddFilter(func(p *lab.Packet) bool { return !p.IsUDP() || len(p.Bytes) <= narrowMTU })
	l.Start()
	for _, spoke := range l.Sites()[1:] {
		l.Await("both ends know the MTU of the path to "+spoke.Name, func() bool {
			return hub.LinkTo(spoke).PathMTU == narrowMTU && spoke.LinkTo(hub).PathMTU == narrowMTU
		})
	}
	return star{l, hub, joinEverywhere(l)}
}

// A feature that must fall back toward a release adds its check here.
func TestBothVersionsWorkInOneOverlay(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		for _, ofHub := range []version{released, present} {
			t.Run("hub="+ofHub.name, func(t *testing.T) {
				t.Parallel()
				s := startStar(t, released, present, ofHub)
				s.expectCertificatesReadAlike()
				s.expectDelivery(sizes...)
				s.expectBursts()
				s.expectUnicast()
				s.expectRekeyingLosesNothing()
				s.expectNothingRefused()
			})
		}
	})
}

func (s star) expectCertificatesReadAlike() {
	for _, site := range s.Sites() {
		seen := site.Status().Gateways
		for _, owner := range s.Sites() {
			if !slices.ContainsFunc(seen, func(g gateway.NodeStatus) bool {
				return g.Name == owner.Name && slices.Equal(g.Addresses, owner.Claims.Addresses) && slices.Equal(g.Networks, owner.Claims.Networks)
			}) {
				s.TB.Errorf("%s does not see %+v in %+v", site.Name, owner.Claims, seen)
			}
		}
	}
}

// expectBursts has small datagrams wait together at their origin, which may pack them for its own version alone.
func (s star) expectBursts() {
	const burst = 30
	for _, origin := range s.Sites() {
		sender, receivers := origin.Sender(groups[0]), s.beside(origin, groups[0])
		sender.Size = lab.MinSize
		origin.Gateway.Signal(syscall.SIGSTOP)
		sender.Send(burst)
		origin.Gateway.Signal(syscall.SIGCONT)
		for _, r := range receivers {
			r.AwaitNumber(sender, burst-1)
			r.ExpectRun(sender, 0, burst)
		}
	}
}

func (s star) expectUnicast() {
	for _, to := range s.Sites() {
		for _, address := range []netip.Addr{to.Overlay4, to.Overlay6} {
			destination := netip.AddrPortFrom(address, 6000)
			receiver := to.Listen(destination)
			for _, from := range s.Sites() {
				if from == to {
					continue
				}
				sender := from.Sender(destination)
				for _, sender.Size = range sizes {
					sender.Deliver(1, receiver)
				}
			}
		}
	}
}

// expectRekeyingLosesNothing has a spoke of each version ask for new keys, while each sends.
func (s star) expectRekeyingLosesNothing() {
	spokes := []*lab.Site{s.Sites()[1], s.Sites()[len(s.Sites())-1]}
	var finishes []func()
	for i, spoke := range spokes {
		finishes = append(finishes, spoke.Sender(groups[i]).StreamTo(s.beside(spoke, groups[i])...))
	}
	for i, spoke := range spokes {
		spoke.Output("rekey")
		for _, site := range s.Sites() {
			s.Await(site.Name+" has re-keyed", func() bool { return site.Status().KeyGeneration == uint32(i+1) })
		}
	}
	for _, finish := range finishes {
		finish()
	}
	s.expectDelivery(lab.MinSize)
}

// expectNothingRefused shows that neither version was sent what it cannot read.
// It leaves out record_untrusted, which at a start also counts a record that overtakes its identity.
func (s star) expectNothingRefused() {
	for _, site := range s.Sites() {
		drops := site.Status().Drops
		for _, reason := range []string{"link_malformed", "link_unauthentic", "record_malformed", "malformed", "unknown_version", "bad_credential"} {
			if count, exists := drops[reason]; count > 0 || !exists {
				s.TB.Errorf("%s counts %d as %s (the counter exists: %t)", site.Name, count, reason, exists)
			}
		}
	}
}

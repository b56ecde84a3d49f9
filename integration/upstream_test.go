package integration

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

var (
	channel4, channel6 = netip.MustParseAddrPort("232.1.2.3:5001"), netip.MustParseAddrPort("[ff35::8000:3]:5001")
	channels           = []netip.AddrPort{channel4, channel6}
)

// pick returns the value for the family of an address.
func pick[T any](family netip.Addr, ipv4, ipv6 T) T {
	if family.Is4() {
		return ipv4
	}
	return ipv6
}

func headendFor(group netip.AddrPort) netip.Addr {
	return netip.MustParseAddr(pick(group.Addr(), "203.0.113.7", "2001:db8:113::7"))
}

// provider is a switch on berlin's eth2 that queries, and gives berlin only what that has joined.
type provider struct {
	*lab.Lab
	berlin, paris *lab.Site
	router        *lab.Bridge
	headend       *lab.Host
	port          string // berlin's
}

const providerQueries = time.Second

func newProvider(t *testing.T, igmpVersion int, grants ...string) *provider {
	l := lab.New(t)
	p := &provider{Lab: l, berlin: l.Site("berlin"), paris: l.Site("paris", lan2.prefixes()...), headend: l.Host("headend")}
	p.router = l.Host("provider").Bridge("br0", true, "100.64.0.1/24")
	p.port = p.router.Attach(p.berlin.Host, "eth2", "100.64.0.2/24")
	p.router.ConfigurePort(p.port, "mcast_flood off mcast_router 0")
	p.router.ConfigurePort(p.router.Attach(p.headend, "eth0", "203.0.113.7/24", "2001:db8:113::7/64"), "mcast_router 2")
	p.router.Query(igmpVersion, providerQueries)
	p.berlin.Claims.Grants = testpki.Prefixes(grants...)
	p.berlin.Certify(l.CA, pki.DefaultLifetime)
	p.berlin.Set("upstream", "[eth2]").Dials(p.paris)
	l.Start()
	l.Await("berlin has heard both queriers", func() bool { return len(p.berlin.Status().Upstreams[0].Queriers) == 2 })
	return p
}

// awaitJoined waits until the provider has, or no longer has, an entry for berlin that begins so.
func (p *provider) awaitJoined(entry string, joined bool) {
	p.TB.Helper()
	p.Await(fmt.Sprint("the provider's having ", entry, " is ", joined), func() bool {
		return strings.Contains(p.router.Snooped(), "port "+p.port+" grp "+entry+" ") == joined
	})
}

func TestAnUpstreamIsJoinedWhileAnotherSiteWantsItsStream(t *testing.T) {
	t.Parallel()
	p := newProvider(t, 3, "0.0.0.0/0", "::/0")
	wire, routes := p.headend.Wire("eth0"), p.paris.ReadNet("route")
	var receivers []*lab.Receiver
	var entries []string
	for _, group := range slices.Concat(groups, channels) {
		entry, sources := group.Addr().String(), []netip.Addr(nil)
		if slices.Contains(channels, group) {
			entry, sources = entry+" src "+headendFor(group).String(), []netip.Addr{headendFor(group)}
		}
		receiver := p.paris.Join("ibf0", group, sources...)
		p.awaitJoined(entry, true)
		p.headend.Sender(group).Via("eth0").Deliver(500, receiver)
		receivers, entries = append(receivers, receiver), append(entries, entry)
	}
	if after := p.paris.ReadNet("route"); after != routes || p.paris.RoutedTo(headendFor(channel4)) != "" || p.paris.RoutedTo(headendFor(channel6)) != "" {
		t.Errorf("a grant has given paris a route:\n%s", after)
	}

	// Nothing is delivered upstream, although a host there asks for it, and nobody there is queried.
	p.headend.Join("eth0", group4)
	home := joinAgain(p.berlin.Host, p.paris.Host, group4)
	p.paris.Sender(group4).Deliver(10, home)
	home.Leave()
	berlins := p.berlin.Link("eth2").Attrs().HardwareAddr
	if frames := wire.Heard(func(f lab.Ethernet) bool {
		return f.IsFrom(berlins) && (f.Flow().Protocol == unix.IPPROTO_UDP || isQuery(f))
	}); len(frames) > 0 {
		t.Errorf("berlin sent upstream: %+v", frames[0].Flow())
	}
	p.berlin.ExpectNoProblems()

	// The provider would forget a port by itself, so the leaves must be seen.
	for _, receiver := range receivers {
		receiver.Leave()
	}
	for _, entry := range entries {
		p.awaitJoined(entry, false)
	}
	const toInclude, block = 3, 6
	for _, group := range slices.Concat(groups, channels) {
		kind := byte(toInclude)
		if slices.Contains(channels, group) {
			kind = block
		}
		if len(wire.Heard(func(f lab.Ethernet) bool { return f.IsFrom(berlins) && hasRecord(f, kind, group.Addr()) })) == 0 {
			t.Errorf("berlin sent no leave of %v", group)
		}
	}
}

// membershipOf returns the IGMP or MLD message in a frame, which has a router alert before it.
func membershipOf(f lab.Ethernet) []byte {
	switch flow := f.Flow(); {
	case flow.Protocol == unix.IPPROTO_IGMP:
		return f.Payload()[4*(f.Payload()[0]&0x0f):]
	case flow.Protocol == unix.IPPROTO_ICMPV6 && f.Payload()[6] == unix.IPPROTO_HOPOPTS:
		return f.Payload()[48:]
	}
	return []byte{0}
}

func isQuery(f lab.Ethernet) bool { return slices.Contains([]byte{0x11, 130}, membershipOf(f)[0]) }

// hasRecord looks into a report of IGMPv3 or MLDv2.
func hasRecord(f lab.Ethernet, kind byte, group netip.Addr) bool {
	message, size := membershipOf(f), group.BitLen()/8
	if message[0] != pick[byte](group, 0x22, 143) {
		return false
	}
	for rest := message[8:]; len(rest) >= 4+size; rest = rest[4+size*(1+int(rest[3])):] {
		if rest[0] == kind && slices.Equal(rest[4:4+size], group.AsSlice()) {
			return true
		}
	}
	return false
}

func TestAnUpstreamsQueriesAreAnsweredInTheirVersionForManyGroups(t *testing.T) {
	t.Parallel()
	const perSocket, sockets = 20, 15
	for igmpVersion, reports := range map[int][]byte{2: {0x16, 131}, 3: {0x22, 143}} {
		t.Run(fmt.Sprint("IGMPv", igmpVersion), func(t *testing.T) {
			t.Parallel()
			p := newProvider(t, igmpVersion, "203.0.113.0/24", "2001:db8:113::/48")
			wire, last := p.headend.Wire("eth0"), map[netip.AddrPort]*lab.Receiver{}
			for _, base := range groups {
				group := base.Addr()
				for socket := range sockets {
					group = group.Next()
					stream := netip.AddrPortFrom(group, uint16(6000+socket))
					receiver := p.paris.Join("ibf0", stream)
					for range perSocket - 1 {
						group = group.Next()
						receiver.JoinToo("ibf0", group)
					}
					if socket == sockets-1 {
						last[stream] = receiver
					}
				}
			}
			allJoined := func() bool {
				table := p.router.Snooped()
				return strings.Count(table, p.port+" grp 239.1.") == perSocket*sockets && strings.Count(table, p.port+" grp ff05::1:") == perSocket*sockets
			}
			p.Await("the provider has every group", allJoined)

			queries := func() int { return len(wire.Heard(isQuery)) }
			before := queries()
			p.Await("the provider would have forgotten us", func() bool { return queries() > before+2*4 })
			p.Await("the provider still has every group", allJoined)
			for stream, receiver := range last {
				p.headend.Sender(stream).Via("eth0").Deliver(10, receiver)
			}
			berlins := p.berlin.Link("eth2").Attrs().HardwareAddr
			for _, frame := range wire.Heard(func(f lab.Ethernet) bool { return f.IsFrom(berlins) }) {
				// The kernel's reports of its own groups are short, and may have gone before it heard the querier.
				if kind := membershipOf(frame)[0]; kind != 0 && !slices.Contains(reports, kind) && len(frame) > 200 {
					t.Fatalf("berlin sent a report of type %#x", kind)
				}
			}
		})
	}
}

func TestAGrantCoversNoOtherSitesHostAndNoUnicast(t *testing.T) {
	t.Parallel()
	p := newProvider(t, 3, "0.0.0.0/0", "::/0")
	wire := p.headend.Wire("eth0")
	var refused uint64
	for _, group := range groups {
		receiver := p.paris.Join("ibf0", group)
		p.awaitJoined(group.Addr().String(), true)
		honest, poser := p.headend.Sender(group).Via("eth0"), p.headend.Sender(group)
		for _, victim := range pick(group.Addr(), []string{"10.2.0.77", "198.18.0.2"}, []string{"fd00:2::77", "fd18::2"}) {
			wire.Send(wire.Frame(group.Addr(), testpacket.UDP(netip.AddrPortFrom(netip.MustParseAddr(victim), 1), group, poser.Next())))
			refused++
		}
		honest.Deliver(1, receiver)
		if len(receiver.From(poser)) > 0 {
			t.Errorf("berlin posed as %v", receiver.From(poser)[0].From)
		}
	}
	p.berlin.AwaitProblem("site", "it is another site's")

	p.berlin.Up("lo", "203.0.113.9/32")
	var conn *net.UDPConn
	p.berlin.Do(func() (err error) {
		conn, err = net.DialUDP("udp4", &net.UDPAddr{IP: net.IPv4(203, 0, 113, 9)}, &net.UDPAddr{IP: p.paris.Overlay4.AsSlice(), Port: 9})
		return err
	})
	_, err := conn.Write([]byte("unicast"))
	p.Must(err)
	p.Must(conn.Close())
	p.Await("each is counted", func() bool { return p.berlin.Drops("foreign_source") == refused+1 })
}

func TestAnUpstreamWithNoGrantSaysWhatToIssue(t *testing.T) {
	t.Parallel()
	p := newProvider(t, 3)
	expectDoctor(t, p.berlin.Command("doctor"), 0, "no source grant", "--source")
	for _, group := range groups {
		p.paris.Join("ibf0", group)
		stop := p.headend.Sender(group).Via("eth0").Stream()
		p.berlin.AwaitProblem("site", fmt.Sprint("--source ", netip.PrefixFrom(headendFor(group), group.Addr().BitLen())))
		stop()
	}
}

// The router has the lower addresses, and the switch gives a port only what it has asked for.
func TestASnoopingSwitchWithAnotherQuerierKeepsSendingToUs(t *testing.T) {
	t.Parallel()
	for name, port := range map[string]string{"it heeds only reports": "mcast_router 0", "it heeds advertisements": "mcast_router 1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			berlin, paris := l.Site("berlin"), l.Site("paris", lan2.prefixes()...).Set("lan", "[eth1]")
			wires := l.Host("switch").Bridge("br0", true, append(lan2.addresses(1), "fe80::1/64")...)
			ours := wires.Attach(paris.Host, "eth1", lan2.addresses(2)...)
			wires.ConfigurePort(ours, "mcast_flood off "+port)
			camera := lan2.host(wires, 10)
			wires.Query(3, providerQueries)
			paris.Dials(berlin)
			fromUs := wires.Wire(ours)
			l.Start()
			l.Await("the switch is the querier", func() bool {
				queriers := paris.Status().LANs[0].Queriers
				return len(queriers) == 2 && queriers[0] == lan2.address4(1) && queriers[1] != linkLocalOf(paris.Host, "eth1")
			})
			receivers, wire := map[netip.AddrPort]*lab.Receiver{}, camera.Wire("eth0")
			for _, group := range groups {
				receivers[group] = join(paris, group, berlin)[0]
				l.Await("the switch has our report", func() bool { return strings.Contains(wires.Snooped(), ours+" grp "+group.Addr().String()) })
			}
			l.Await("the switch would have forgotten us", func() bool { return len(wire.Heard(isQuery)) > 2*4 })
			for group, receiver := range receivers {
				sender := camera.Sender(group)
				stop := sender.Stream()
				receiver.AwaitNumber(sender, 20)
				stop()
				paris.AwaitMembers(group.Addr(), berlin) // our own reports make no member
			}
			for _, advertisement := range []byte{0x30, 151} {
				if len(fromUs.Heard(func(f lab.Ethernet) bool { return membershipOf(f)[0] == advertisement })) == 0 {
					t.Errorf("we sent no advertisement of type %d", advertisement)
				}
			}
			if table := wires.Snooped(); strings.Contains(table, "router ports on br0: "+ours) != (port == "mcast_router 1") {
				t.Errorf("the switch's table:\n%s", table)
			}
		})
	}
}

func linkLocalOf(h *lab.Host, device string) netip.Addr {
	addresses, err := h.Netlink.AddrList(h.Link(device), unix.AF_INET6)
	h.Must(err)
	for _, address := range addresses {
		if address.IP.IsLinkLocalUnicast() {
			return netip.AddrFrom16([16]byte(address.IP))
		}
	}
	h.TB.Fatalf("%s has no link-local address on %s", h.Name, device)
	return netip.Addr{}
}

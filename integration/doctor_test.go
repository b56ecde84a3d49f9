package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// expectDoctor waits for the report, which must hold each text.
func expectDoctor(t *testing.T, doctor *lab.Process, exitCode int, texts ...string) {
	t.Helper()
	if code := doctor.Wait(); code != exitCode {
		t.Errorf("%v exited with %d, and not with %d:\n%s", doctor.Args[1:], code, exitCode, doctor.Stdout())
	}
	expectText(t, "the doctor's report", doctor.Stdout(), texts...)
}

// expectContent checks that a report has not even a warning.
func expectContent(t *testing.T, doctor *lab.Process, texts ...string) {
	t.Helper()
	expectDoctor(t, doctor, 0, texts...)
	for line := range strings.Lines(doctor.Stdout()) {
		// The socket limits are the machine's, which a test cannot choose.
		if !strings.HasPrefix(line, "ok ") && !strings.Contains(line, "mem_max") || strings.Contains(line, "firewall") {
			t.Errorf("on a sound host: %s", line)
		}
	}
}

func TestTheDoctorFindsEachFaultOfTheHostAndItsCure(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, paris := l.Site("berlin"), l.Site("paris", "10.2.0.0/16")
	berlin.Dials(paris).WriteConfig()
	expectDoctor(t, berlin.Command("doctor"), 0, "ok    privileges", "it is not running")
	l.Start()
	expectContent(t, berlin.Command("doctor"))

	berlin.Claims.Networks, berlin.Claims.Grants = testpki.Prefixes("10.1.0.0/16"), testpki.Prefixes("0.0.0.0/0")
	berlin.Certify(l.CA, 48*time.Hour)
	berlin.Reload()
	berlin.Sysctl("ipv4/igmp_max_memberships=1")
	join(paris, group4, berlin)
	berlin.Route("232.0.0.0/8", "eth0", "")
	expectDoctor(t, berlin.Command("doctor"), 1,
		"warn  certificate        it expires on", "warn  forwarding", "sysctl -w net.ipv4.ip_forward=1", "fail  routes             232.0.0.1 is routed to eth0",
		"warn  membership limits", "sysctl -w net.ipv4.igmp_max_memberships=", "ok    clock skew")

	// Even the loose mode, which the gateway chooses, needs some route to a source.
	paris.Sysctl("ipv4/conf/all/rp_filter=1")
	l.Await("paris has relaxed its device", func() bool {
		return strings.Contains(paris.Output("doctor"), "rp_filter is 2 and 203.0.113.1 is routed to nowhere")
	})
}

func TestTheDoctorFollowsAGroupToWhereItStops(t *testing.T) {
	t.Parallel()
	for _, group := range groups {
		t.Run(group.Addr().String(), func(t *testing.T) {
			t.Parallel()
			l, sites := newLine(t, "berlin", "frankfurt", "paris")
			berlin, frankfurt, paris := sites[0], sites[1], sites[2]
			l.Start()
			follow := func(site *lab.Site) *lab.Process { return site.Command("doctor", group.Addr().String()) }
			sender := berlin.Sender(group)
			stop := sender.Stream()
			outside, own := pick(group.Addr(), "224.0.1.129", "ff0e::181"), pick(group.Addr(), "224.0.0.1", "ff02::1")
			expectDoctor(t, berlin.Command("doctor", outside), 1, "fail  group              "+outside+" is not in groups")
			expectDoctor(t, berlin.Command("doctor", own), 1, "never crosses")
			expectDoctor(t, follow(berlin), 1, "it is sent by", "fail  group: membership  no connected site has joined")

			join(berlin, group, paris)[0].AwaitNumber(sender, 0)
			atOrigin, atMember := follow(berlin), follow(paris)
			expectContent(t, atOrigin, "it is wanted by paris", "its tree from here reaches paris")
			expectContent(t, atMember, "has joined it on ibf0", fmt.Sprint("it arrives from ", pick(group.Addr(), berlin.Overlay4, berlin.Overlay6)))

			for policy, why := range map[string]string{
				"{transit: false}": "the policy of frankfurt allows no transit",
				fmt.Sprintf("{rules: [{action: deny, group: %q}]}", group.Addr()): "the policy of frankfurt denies it",
			} {
				frankfurt.Set("policy", policy).Reload()
				l.Await("the origin has the policy", func() bool { return strings.Contains(berlin.Command("doctor", group.String()).Output(), why) })
				atOrigin, atMember = follow(berlin), follow(paris)
				expectDoctor(t, atOrigin, 1, "fail  group: policy", why)
				atMember.Wait()
				expectText(t, "the member's report", atMember.Stdout(), "at berlin to paris: "+why)
			}
			stop()
			frankfurt.Unset("policy").Reload()
			expectDoctor(t, follow(paris), 0, "it stops before this site")
		})
	}
}

func TestTheDoctorNamesAProgramsMistakes(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Start()
	stream := func(text string) netip.AddrPort {
		group := netip.MustParseAddrPort(text)
		berlin.Sender(group).Stream()
		return group
	}
	var want []string
	for _, prefix := range []string{"239.0.0.%d:%d", "[ff05::1:%d]:%d"} {
		at := func(group, port int) string { return fmt.Sprintf(prefix, group, port) }
		elsewhere := stream(at(1, 7001))
		paris.Join("eth0", elsewhere)

		wrongPort := stream(at(2, 7002))
		paris.Join("ibf0", netip.AddrPortFrom(wrongPort.Addr(), 7003))

		wrongAddress := stream(at(3, 7004))
		paris.Listen(netip.AddrPortFrom(pick(wrongAddress.Addr(), paris.Overlay4, paris.Overlay6), 7004)).JoinToo("ibf0", wrongAddress.Addr())

		unread := stream(at(4, 7005))
		l.Must(paris.JoinOnlyOn("ibf0", unread).SetReadBuffer(0))

		for _, group := range []netip.AddrPort{wrongPort, wrongAddress, unread} {
			berlin.AwaitMembers(group.Addr(), paris)
		}
		want = append(want,
			fmt.Sprintf("has joined %v on eth0, and the overlay delivers on ibf0", elsewhere.Addr()),
			fmt.Sprintf("%v arrives for port 7002, to which no socket", wrongPort.Addr()),
			fmt.Sprintf("%v arrives for port 7004, but the socket is bound to", wrongAddress.Addr()),
			fmt.Sprintf("a socket that receives %v has dropped", unread))
	}
	paris.Join("ibf0", netip.MustParseAddrPort("232.0.0.9:7006"))
	paris.Join("ibf0", channel4, berlin.Underlay4)
	berlin.AwaitMembers(channel4.Addr(), paris)
	all, wrongSource, wrongPort := paris.Command("doctor"), paris.Command("doctor", channel4.String()), paris.Command("doctor", "239.0.0.2:7003")
	expectDoctor(t, all, 1, append(want, "232.0.0.9 on ibf0 without naming a source")...)
	expectDoctor(t, wrongSource, 1, "wants it from 192.0.2.1, and no connected gateway may send from that address")
	expectDoctor(t, wrongPort, 1, "to port 7002, and not to 7003")

	berlin.Route("239.0.0.2/32", "eth0", "")
	expectDoctor(t, berlin.Command("doctor", "239.0.0.2"), 1, "fail  group: route       239.0.0.2 is routed to eth0", "ip route get fibmatch 239.0.0.2")
}

func TestTheDoctorNamesMistakesInTheSetUp(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	n.berlin.Set("lan", "[docker0p1]").Set("broadcast", "[6112]").Set("masquerade", "[224.0.0.251]").Set("streams", "[{group: 238.0.0.0/8, protect: true}]")
	lan1.host(n.docker, 10)
	n.paris.Claims.Addresses, n.paris.Claims.Networks = n.paris.Claims.Addresses[:1], testpki.Prefixes("10.20.0.0/24")
	n.paris.Certify(n.CA, pki.DefaultLifetime)
	router := lan2.host(n.wires, 254)
	alone := n.Site("alone").Set("mode", "userspace").Set("groups", `[239.0.0.0/8, 224.0.0.251]`)
	alone.Join("eth0", group4)
	n.start()
	alone.Start()
	expectDoctor(t, alone.Command("doctor"), 0, "we dial nobody and nobody has dialled us", "in userspace mode the kernel's sockets get nothing")

	awaitBroadcast(n.berlin, 1)
	n.berlin.Set("groups", "[239.0.0.0/8, 224.0.0.252]").WriteConfig()
	n.berlin.Join("eth0", netip.MustParseAddrPort("224.0.0.252:5355"))
	expectText(t, "berlin's report", n.berlin.Command("doctor").Output(),
		"docker0p1 is a port of docker0", "no other site lists port 6112", "masquerade names 224.0.0.251/32, which is not in groups", "streams names 238.0.0.0/8",
		"the file differs from what the gateway runs with, in groups\n", "need mode: tap")

	pimRouter{Wire: router.Wire("eth0"), address: lan2.address4(254)}.hello()
	n.Await("paris hears the router", func() bool { return len(n.paris.Status().LANs[0].Routers) == 1 })
	expectDoctor(t, n.paris.Command("doctor", group6.String()), 1,
		"10.2.0.0/24 on eth1 is not in the certificate", "--network 10.2.0.0/24", "10.2.0.254 on eth1 is a PIM router", "no address of the family of ff05::1:3")
}

func TestTwoSitesWithOneSubnetAreNamed(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, paris := l.Site("berlin", lan1.prefixes()...), l.Site("paris", lan1.prefixes()...)
	for i, site := range l.Sites() {
		lan1.host(site.Set("lan", "[docker0]").Bridge("docker0", false, lan1.addresses(1+i)...), 10)
	}
	paris.Dials(berlin)
	l.Start()
	for _, prefix := range []string{"10.1.0.0/24", "fd00:1::/64"} {
		berlin.AwaitProblem("conflict", prefix+" is in use here and at paris")
		paris.AwaitProblem("conflict", prefix+" is in use here and at berlin")
	}
	expectDoctor(t, berlin.Command("doctor"), 0, "10.1.0.0/24 is in use here and at paris", "renumber")
}

// A router joins the two LANs, as a VPN's ends would. Each gateway has one interface, and links through that router.
func TestOneArmedGatewaysBesideAVPNAreSound(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	vpn := l.Host("vpn")
	vpn.Sysctl("ipv4/ip_forward=1")
	vpn.Sysctl("ipv6/conf/all/forwarding=1")
	var hosts []*lab.Host
	for name, n := range map[string]network{"berlin": lan1, "paris": lan2} {
		wires := l.Host(name+"-switch").Bridge("br0", false)
		wires.Attach(vpn, name, n.addresses(1)...)
		site := l.UnpluggedSite(name, n.prefixes()...).Set("lan", "[eth0]")
		n.attach(wires, site.Host, 2)
		site.Sysctl("ipv4/conf/all/rp_filter=1")
		site.Underlay4, hosts = n.address4(2), append(hosts, n.host(wires, 10))
	}
	first, second := l.Sites()[0], l.Sites()[1]
	first.Dials(second)
	l.Start()
	awaitForwarder(first, first)
	awaitForwarder(second, second)
	for _, group := range groups {
		receivers := []*lab.Receiver{hosts[1].Join("eth0", group), second.Join("ibf0", group)}
		first.AwaitMembers(group.Addr(), second)
		sender := hosts[0].Sender(group)
		stop := sender.Stream()
		for _, receiver := range receivers {
			receiver.AwaitNumber(sender, 0)
		}
		stop()
	}
	for _, site := range l.Sites() {
		site.ExpectNoProblems()
		expectContent(t, site.Command("doctor"))
	}
}

package integration

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestEveryVersionOfIGMPAndMLD(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "v1", "v2", "v3")
	berlin, members := sites[0], sites[1:]
	l.Set("query_interval", "2s")
	l.Start()
	members[0].Sysctl("ipv4/conf/ibf0/force_igmp_version=1")
	members[1].Sysctl("ipv4/conf/ibf0/force_igmp_version=2")
	members[1].Sysctl("ipv6/conf/ibf0/force_mld_version=1")
	var all []*lab.Receiver
	for _, group := range groups {
		receivers := join(berlin, group, members...)
		berlin.Sender(group).Deliver(10, receivers...)
		all = append(all, receivers...)
	}
	// An IGMPv1 host leaves by falling silent.
	for _, receiver := range all {
		receiver.Leave()
	}
	berlin.AwaitMembers(group4.Addr())
	berlin.AwaitMembers(group6.Addr())
}

func TestAnOlderRouterOnALANIsNamedAndCanBeMatched(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	current := n.addSecondGateway()
	n.Set("query_interval", "2s")
	n.paris.Set("igmp_version", "2").Set("mld_version", "1")
	host := lan2.host(n.wires, 10)
	n.Start(current)
	awaitForwarder(current, current)
	n.Start(n.berlin, n.paris)
	current.AwaitProblem("site", "queries in IGMPv2, and we in IGMPv3")
	// Link-local addresses are random, so either may be the one that falls silent.
	n.Await("one names the other's MLD", func() bool {
		return strings.Contains(current.Gateway.Stderr()+n.paris.Gateway.Stderr(), "queries in MLDv")
	})
	current.Stop()
	awaitForwarder(n.paris, n.paris)

	n.Await("the host's kernel has fallen back", func() bool { return regexp.MustCompile(`eth0\s+:\s+\d+\s+V2`).MatchString(host.ReadNet("igmp")) })
	for _, group := range groups {
		receiver := host.Join("eth0", group)
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		n.berlin.Sender(group).Deliver(10, receiver)
		receiver.Leave()
		n.berlin.AwaitMembers(group.Addr())
	}
}

func TestAGatewayJoinsTheRoutersGroupsOnItsLAN(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	joined := func() (igmp, mld bool) {
		in4 := fmt.Sprintf("%08X", binary.NativeEndian.Uint32([]byte{224, 0, 0, 22}))
		return strings.Contains(n.paris.ReadNet("igmp"), in4), strings.Contains(n.paris.ReadNet("igmp6"), "ff020000000000000000000000000016")
	}
	n.Start(n.berlin, n.paris)
	awaitForwarder(n.paris, n.paris)
	if igmp, mld := joined(); !igmp || !mld {
		t.Errorf("in 224.0.0.22: %v; in ff02::16: %v", igmp, mld)
	}
	n.Must(n.paris.Netlink.LinkSetDown(n.paris.Link("eth1")))
	n.Await("it has left them", func() bool { igmp, mld := joined(); return !igmp && !mld })
}

func TestUnwantedSourcesNeverLeaveTheirSite(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "paris", "madrid")
	berlin, paris, madrid := sites[0], sites[1], sites[2]
	l.Start()
	for _, test := range []struct {
		group            string
		wanted, unwanted netip.Addr // of berlin, and of madrid
		exclude          bool
	}{
		{"232.1.2.3:5000", berlin.Overlay4, madrid.Overlay4, false},
		{"[ff35::1:3]:5001", berlin.Overlay6, madrid.Overlay6, false},
		{"239.1.2.3:5002", berlin.Overlay4, madrid.Overlay4, true},
		{"[ff05::1:3]:5003", berlin.Overlay6, madrid.Overlay6, true},
	} {
		group := netip.MustParseAddrPort(test.group)
		var receiver *lab.Receiver
		if test.exclude {
			receiver = paris.Join("ibf0", group)
			receiver.Exclude("ibf0", test.unwanted)
		} else {
			receiver = paris.Join("ibf0", group, test.wanted)
		}
		l.Await("madrid knows the source list", func() bool {
			members := madrid.Members(group.Addr())
			return len(members) == 1 && len(members[0].Include)+len(members[0].Exclude) == 1
		})
		berlin.AwaitMembers(group.Addr(), paris)

		pruned := madrid.Drops("no_receivers")
		madrid.Sender(group).Send(10)
		berlin.Sender(group).Deliver(10, receiver)
		l.Await("madrid prunes its stream", func() bool { return madrid.Drops("no_receivers") == pruned+10 })
	}
	if sent := madrid.LinkTo(paris).SentPackets; sent != 0 {
		t.Errorf("%d packets that nobody asked for crossed the link", sent)
	}

	paris.Join("ibf0", netip.MustParseAddrPort("232.9.9.9:5000"))
	paris.AwaitProblem("site", "joined 232.9.9.9 without naming a source")
}

func TestQueriesKeepAStreamAliveAndFindEarlierJoins(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	paris.Set("query_interval", "2s").Set("keep_device", "true")
	l.Start()
	receivers := []*lab.Receiver{join(berlin, group4, paris)[0], join(berlin, group6, paris)[0]}

	// The kernel has long since made its own reports, so only a query can find these joins again.
	paris.Stop()
	l.Start(paris)
	var finishes []func()
	var sender *lab.Sender
	for i, group := range groups {
		berlin.AwaitMembers(group.Addr(), paris)
		sender = berlin.Sender(group)
		finishes = append(finishes, sender.StreamTo(receivers[i]))
	}
	sender.AwaitStreamed(7 * time.Second) // a report holds for five
	for _, finish := range finishes {
		finish()
	}
}

func TestLinkLocalGroupsCrossOnlyWhenListed(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	berlin, paris := sites[0], sites[2]
	l.Set("mode", "TAP")
	l.Start()
	mDNS := []netip.AddrPort{netip.MustParseAddrPort("224.0.0.251:5353"), netip.MustParseAddrPort("[ff02::fb]:5353")}
	rip := netip.MustParseAddrPort("224.0.0.9:520")
	receivers := []*lab.Receiver{paris.Join("ibf0", mDNS[0]), paris.Join("ibf0", mDNS[1])}
	paris.Join("ibf0", rip)
	expectHeldBack := func(group netip.AddrPort) {
		before := berlin.Drops("group_not_carried")
		berlin.Sender(group).Via("ibf0").Send(50)
		l.Await(group.String()+" is held back", func() bool { return berlin.Drops("group_not_carried") >= before+50 })
	}
	expectHeldBack(mDNS[0])

	// Even the widest prefixes leave out the link's own protocols.
	for _, site := range []*lab.Site{berlin, paris} {
		site.Set("groups", `[224.0.0.0/24, "ff02::/16"]`).Reload()
	}
	for i, group := range mDNS {
		berlin.AwaitMembers(group.Addr(), paris)
		berlin.Sender(group).Via("ibf0").Deliver(10, receivers[i])
	}
	expectHeldBack(rip)
	expectHeldBack(netip.MustParseAddrPort("[ff02::1]:5000"))
	if groups, arrivals := berlin.Status().Groups, paris.Arrivals(); len(groups) != 2 || arrivals != 20 {
		t.Errorf("paris got %d packets, and these groups were announced: %v", arrivals, groups)
	}
}

package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// dropByDefault lets in answers, the links, and what the rules accept.
func dropByDefault(rules string) string {
	return `table inet filter {
		chain input {
			type filter hook input priority 0; policy drop
			iif lo accept
			ct state established,related accept
			meta l4proto { tcp, udp } th dport 4254 accept
			` + rules + `
		}
	}`
}

func TestAStreamOutlivesAFirewallThatDropsOurQueries(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	const queryInterval = 2 * time.Second
	paris.Set("query_interval", queryInterval.String()).Firewall(dropByDefault("udp dport 5000 accept"))
	l.Start()
	var finishes []func()
	var sender *lab.Sender
	for _, group := range groups {
		sender = berlin.Sender(group)
		finishes = append(finishes, sender.StreamTo(join(berlin, group, paris)...))
	}
	paris.AwaitProblem("firewall", "drop IGMP on ibf0: the kernel has joined 239.1.2.3")
	paris.AwaitProblem("firewall", "drop MLD on ibf0: the kernel has joined ff05::1:3")
	expectDoctor(t, paris.Command("doctor"), 0, "a firewall on this host (chain inet filter input) drops IGMP on ibf0", "allow MLD in and out on ibf0")
	l.Await("the last report has lapsed", func() bool { return sender.Sent() > int(4*queryInterval/lab.StreamInterval) })
	for _, finish := range finishes {
		finish()
	}

	paris.Firewall(dropByDefault("udp dport 5000 accept; ip protocol igmp accept; icmpv6 type mld-listener-query accept"))
	l.Await("the cure has worked", func() bool { return len(paris.Status().Problems) == 0 })
	expectContent(t, paris.Command("doctor"))
}

func TestJoinsAndLeavesAreSeenThoughAFirewallDropsEveryReport(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	paris.Firewall(`table inet filter { chain output { type filter hook output priority 0; meta l4proto { igmp, ipv6-icmp } oifname "ibf*" drop; }; }`)
	l.Start()
	receivers := map[netip.AddrPort]*lab.Receiver{}
	for i, channel := range channels {
		receivers[channel], receivers[groups[i]] = paris.Join("ibf0", channel, pick(channel.Addr(), berlin.Overlay4, berlin.Overlay6)), paris.Join("ibf0", groups[i])
	}
	for group, receiver := range receivers {
		berlin.AwaitMembers(group.Addr(), paris)
		berlin.Sender(group).Deliver(10, receiver)
	}
	expectDoctor(t, paris.Command("doctor"), 0, "(chain inet filter output) drops IGMP", "drops MLD")
	for _, receiver := range receivers {
		receiver.Leave()
	}
	for group := range receivers {
		berlin.AwaitMembers(group.Addr())
	}
}

func TestAFirewallIsNamedWhereverItDropsWhatWeNeed(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	n.Set("query_interval", "2s")
	n.paris.Set("publish", `[{listen: ":6000", group: "239.1.2.3:5000"}]`).Set("subscribe", `[{group: "239.1.2.3:5000", to: "127.0.0.1:6001"}]`)
	deaf := lan2.host(n.wires, 10)
	deaf.Firewall(dropByDefault(""))
	n.berlin.Firewall(`table inet filter { chain input { type filter hook input priority 0; tcp dport 4254 reject; }; }`)
	n.berlin.Start()
	n.paris.Start()
	n.paris.AwaitProblem("dial_failed", "firewall")
	expectDoctor(t, n.berlin.Command("doctor"), 0, "a firewall on this host (chain inet filter input) drops what comes to port 4254")
	n.berlin.Firewall("")
	n.Converge()

	// Only the traffic can show that this rule for IPv6 matches.
	n.paris.Firewall(`table inet filter {
		chain input { type filter hook input priority 0; meta nfproto ipv4 udp dport { 5000, 6000 } drop; ip6 saddr fd18::/64 udp dport 5000 drop; }
		chain output { type filter hook output priority 0; udp dport { 6001, 7000 } drop; }
		chain forward { type filter hook forward priority 0; policy drop; ct state established accept; iifname "docker0" accept; }
	}`)
	for _, group := range groups {
		n.paris.Join("ibf0", group)
		deaf.Join("eth0", netip.AddrPortFrom(group.Addr().Next(), 1))
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		n.berlin.Sender(group).Stream()
	}
	n.paris.AwaitProblem("firewall", "the subscriber 127.0.0.1:6001")
	n.Await("the host's joins are known", func() bool {
		return strings.Contains(n.paris.Command("doctor").Output(), "drops 239.1.2.3:5000 on its way in")
	})
	all, sending := n.paris.Command("doctor"), n.paris.Command("doctor", "239.9.9.9:7000")
	expectDoctor(t, all, 1,
		"delivers [ff05::1:3]:5000 from fd18::1 on ibf0, and a firewall on this host drops it",
		"(chain inet filter forward) drops unicast between eth1 and ibf0", "port 6000, which publish listens on")
	expectDoctor(t, sending, 1, "(chain inet filter output) drops 239.9.9.9:7000 on its way out")
	for _, group := range groups {
		n.paris.AwaitProblem("site", fmt.Sprint("joined ", group.Addr().Next(), " and answered none of our queries"))
	}
}

// These are Docker's and ufw's kind of rules, as iptables-nft stores them.
func TestTheRulesOfIptablesAreUnderstood(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "iptables-nft", "iptables")
	n := newLANs(t, false)
	n.berlin.WriteConfig()
	iptables := func(rules ...string) {
		for _, rule := range rules {
			n.berlin.Run("iptables-nft", strings.Fields(rule)...)
		}
	}
	iptables("-P FORWARD DROP", "-P INPUT DROP", "-N own",
		"-A FORWARD -j own", "-A own -j RETURN", "-A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT", "-A FORWARD -i docker0 ! -o docker0 -j ACCEPT",
		"-A INPUT -i lo -j ACCEPT", "-A INPUT -p tcp --dport 22 -j ACCEPT", "-A INPUT -p tcp --dport 4254 -j ACCEPT")
	expectDoctor(t, n.berlin.Command("doctor"), 0, "(chain ip filter FORWARD) drops unicast between docker0 and ibf0", "(chain ip filter INPUT) drops IGMP", "port 4254")
	iptables("-I own -i ibf+ -j ACCEPT", "-A INPUT -p igmp -j ACCEPT", "-A INPUT -p udp --dport 4000:4300 -j ACCEPT")
	if report := n.berlin.Output("doctor"); strings.Contains(report, "firewall") {
		t.Errorf("after the cure:\n%s", report)
	}
}

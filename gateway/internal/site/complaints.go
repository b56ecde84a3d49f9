package site

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/site/pim"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// This file words what the site's hosts and routers do that cannot work.

// untilNextQuery keeps in status a problem that shows itself only once for each query or periodic join.
const untilNextQuery = membership.DefaultQueryInterval + problems.Lifetime

// throttle keeps a flood of bad packets from costing more than a count each.
type throttle struct{ last atomic.Int64 }

// open is true once a second.
func (t *throttle) open() bool {
	now := time.Now().Unix()
	return t.last.Swap(now) != now
}

func (p *port) foreignSource(flow ibfproto.Flow) {
	if !p.site.warnings.foreign.open() {
		return
	}
	cure := "send from the gateway's address, or issue it with --network"
	switch {
	case p.site.view.Load().Map.EntersElsewhere(flow.Source) && p.shared():
		cure = "it is another site's, so look for a router that joins the two, or issue our certificate with --network or --source if it is ours too"
	case p.kind == kindUpstream:
		cure = fmt.Sprintf("issue it with --source %v, or with a wider prefix", netip.PrefixFrom(flow.Source, flow.Source.BitLen()))
	case p.kind == kindLAN && flow.Destination.IsMulticast():
		cure = "issue it with --network for the LAN's own hosts, or with --source for senders beyond a router"
	}
	p.site.config.Problems.Report(problems.Site, flow.Source.String(), fmt.Sprintf(
		"packets from %v on %s are dropped, as our certificate does not cover that address; %s", flow.Source, p.name, cure))
}

func (p *port) reflector(source netip.Addr) {
	if p.site.warnings.reflector.open() {
		p.site.config.Problems.Report(problems.Site, source.String(), fmt.Sprintf(
			"%v on %s sends back what we forward, which makes a loop, so its repeats are dropped; remove the reflector that joins two sites", source, p.name))
	}
}

func (p *port) cannotMasquerade(group netip.Addr) {
	if p.site.warnings.masquerade.open() {
		p.site.config.Problems.Report(problems.Site, p.name+" (masquerade)", fmt.Sprintf(
			"%s has no address from which to send %v, so its packets keep their own source; give it one, or remove the group from masquerade", p.name, group))
	}
}

func (p *port) refused(reason drops.Reason, host, group netip.Addr) {
	p.site.config.Drops.Count(reason)
	kind, text := problems.Limit, fmt.Sprintf("%v on %s joins more groups or sources than the limits allow; further joins are ignored", host, p.name)
	if reason == drops.MembershipAnySource {
		kind, text = problems.Site, fmt.Sprintf("%v on %s joined %v without naming a source, which that range does not allow; name one, or use a group in 239.0.0.0/8 or ff05::/16", host, p.name, group)
	}
	p.site.config.Problems.Report(kind, host.String(), text)
}

func (p *port) mismatched(router netip.Addr, theirs, ours membership.Version) {
	key := "mld_version"
	if router.Is4() {
		key = "igmp_version"
	}
	p.site.config.Problems.Report(problems.Site, router.String(), fmt.Sprintf(
		"%v on %s queries in %s, and we in %s; a LAN's routers must agree, and only the newest version can name sources, so change that router or set %s",
		router, p.name, theirs.Name(router), ours.Name(router), key))
}

func (p *port) blunted(group netip.Addr, version membership.Version) {
	if p.site.warnings.blunted.open() {
		p.site.config.Problems.ReportFor(untilNextQuery, problems.Site, p.name+" (sources)", fmt.Sprintf(
			"%s speaks %s, which cannot name sources, so a router may ignore our join of %v; have its querier use %s",
			p.name, version.Name(group), group, membership.Current.Name(group)))
	}
}

func (p *port) unanswered(host, group netip.Addr) {
	p.site.config.Problems.ReportFor(untilNextQuery, problems.Site, host.String(), fmt.Sprintf(
		"%v on %s joined %v and answered none of our queries, so its stream has ended; if it is still there, let %s through its firewall",
		host, p.name, group, protocolOf(group)))
}

func (p *port) firewalled(group netip.Addr, groups int) {
	others := ""
	if groups > 1 {
		others = fmt.Sprint(" and ", groups-1, " more")
	}
	p.site.config.Problems.Report(problems.Firewall, p.name+" ("+protocolOf(group)+")", fmt.Sprintf(
		"a firewall on this host seems to drop %s on %s: the kernel has joined %v%s and does not report that, so we follow its tables, which is slower; allow %[1]s in and out on %[2]s",
		protocolOf(group), p.name, group, others))
}

func protocolOf(group netip.Addr) string {
	if group.Is4() {
		return "IGMP"
	}
	return "MLD"
}

func (p *port) refusedPIM(why pim.Refusal, router, group netip.Addr) {
	p.site.config.Drops.Count(drops.PIMRefused)
	kind, text := problems.Site, ""
	switch why {
	case pim.NotCarried:
		p.noteJoin(router, group, true, time.Now())
		return
	case pim.Stranger:
		return // usual for a moment after our start, until our hello has called forth the router's
	case pim.SharedTree:
		text = fmt.Sprintf("joins %v for any source, and we take only source-specific joins; have its receivers name the source, or have it join by %s", group, protocolOf(group))
	case pim.PastLimit:
		kind, text = problems.Limit, "is past the limits on routers, groups or sources; further joins are ignored"
	}
	p.site.config.Problems.ReportFor(untilNextQuery, kind, router.String(), fmt.Sprintf("the PIM router %v on %s %s", router, p.name, text))
}

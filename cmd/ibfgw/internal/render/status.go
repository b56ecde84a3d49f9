package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
)

// Status writes the problems first, since they are why most people look.
func Status(w io.Writer, s gateway.Status, all bool, now time.Time) {
	fmt.Fprintf(w, "%s  %s  %s  up %s  certificate valid for %s\n",
		s.Name, list(s.Addresses), strings.TrimSpace(string(s.Mode)+" "+s.Device), age(now.Sub(s.Started)), age(s.Expires.Sub(now)))
	table(w, "PROBLEM\tCAUSE AND CURE", rowsOf(s.Problems, func(p gateway.Problem) string { return p.Kind + "\t" + p.Message }), len(s.Problems), all)
	table(w, "LINK\tSTATE\tCARRIER\tADDRESS\tCOST\tRTT\tMTU\tSENT\tRECEIVED", rowsOf(s.Links, linkRow), len(s.Links), all)
	table(w, "LOST LINK\tDOWN FOR\tWHY", rowsOf(s.LostLinks, func(l gateway.LostLink) string {
		return l.Name + "\t" + age(now.Sub(l.Since)) + "\t" + l.Reason
	}), len(s.LostLinks), all)
	up := slices.DeleteFunc(slices.Clone(s.Links), func(l gateway.LinkStatus) bool { return l.State != "up" })
	table(w, "LINK\tREPAIR\tLOSS OUT (AFTER)\tLOSS IN (AFTER)\tRESENDS\tRATE\tQUEUE DELAY\tQUEUE DROPS", rowsOf(up, repairRow), len(up), all)
	table(w, "GATEWAY\tVIA\tHOPS\tCOST\tVERSION\tADDRESSES AND NETWORKS", rowsOf(s.Gateways, gatewayRow), len(s.Gateways), all)
	table(w, "LAN\tFORWARDER\tQUERIERS\tJOINED\tPIM ROUTERS", rowsOf(s.LANs, func(l gateway.LANStatus) string { return lanRow(l) + "\t" + orDash(list(l.Routers)) }), len(s.LANs), all)
	table(w, "UPSTREAM\tFORWARDER\tQUERIERS\tJOINED", rowsOf(s.Upstreams, lanRow), len(s.Upstreams), all)
	table(w, "BROADCAST PORT\tSITES", rowsOf(s.Broadcast, func(b gateway.BroadcastStatus) string {
		return fmt.Sprint(b.Port, "\t", strings.Join(b.Gateways, ", "))
	}), len(s.Broadcast), all)
	table(w, "GROUP\tMEMBERS", rowsOf(s.Groups, groupRow), s.GroupCount, all)
	table(w, "FLOW\tSENT\tSITES\tSHIM\tIDLE", rowsOf(s.Flows, func(f gateway.FlowStatus) string { return flowRow(f, now) }), s.FlowCount, all)
	table(w, "REVOCATION LIST\tNUMBER\tREVOKED\tISSUED", rowsOf(s.Revocations, func(r gateway.RevocationStatus) string {
		return fmt.Sprintf("%q\t%s\t%d\t%s", r.Issuer, r.Number, r.Revoked, r.Issued.Format(time.RFC3339))
	}), len(s.Revocations), all)
	table(w, "NOT CARRIED\tUSE\tINTERFACE\tHOST\tIDLE\tTO CARRY IT", rowsOf(s.NotCarried, func(n gateway.NotCarried) string { return notCarriedRow(n, now) }), len(s.NotCarried), all)

	var drops []string
	for _, reason := range slices.Sorted(maps.Keys(s.Drops)) {
		if s.Drops[reason] > 0 {
			drops = append(drops, fmt.Sprintf("%s\t%d", reason, s.Drops[reason]))
		}
	}
	table(w, "DROPS\tCOUNT", drops, len(drops), true)
}

func linkRow(l gateway.LinkStatus) string {
	if l.State != "up" {
		return fmt.Sprintf("%s\t%s\t-\t%s\t-\t-\t-\t-\t-", orDash(l.Name), l.State, l.Address)
	}
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%d\t%.1f ms\t%d\t%s\t%s", l.Name, l.State, cmp.Or(l.Carrier, "udp"), l.Address, l.Cost, l.RoundTripMS, l.PathMTU,
		traffic(l.SentPackets, l.SentBytes), traffic(l.ReceivedPackets, l.ReceivedBytes))
}

func repairRow(l gateway.LinkStatus) string {
	loss := func(before, after float64) string {
		if l.Version == "" {
			return "unknown"
		}
		return fmt.Sprintf("%.1f%% (%.2f%%)", 100*before, 100*after)
	}
	repair, rate := "off", "-"
	if l.RepairMS > 0 {
		repair = fmt.Sprint(l.RepairMS, " ms")
	}
	if l.Rate > 0 {
		rate = gateway.Rate(l.Rate).String()
	}
	return fmt.Sprintf("%s\t%s\t%s\t%s\t%d\t%s\t%.1f ms\t%d", l.Name, repair,
		loss(l.SentLoss, l.SentLossAfterRepair), loss(l.ReceivedLoss, l.ReceivedLossAfterRepair), l.Resends, rate, l.QueueDelayMS, l.QueueDrops)
}

func lanRow(l gateway.LANStatus) string {
	return fmt.Sprintf("%s\t%s\t%s\t%d", l.Name, orDash(l.Forwarder), orDash(list(l.Queriers)), l.Joined)
}

func notCarriedRow(n gateway.NotCarried, now time.Time) string {
	what, use, key := n.Group.String(), "sent to", "groups"
	if n.Joined {
		use = "joined"
	} else if !n.Group.IsValid() {
		what, use, key = fmt.Sprint("port ", n.Port), "broadcast to", "broadcast"
	}
	return fmt.Sprintf("%s\t%s\t%s\t%v\t%s\tadd it to %s", what, use, n.Interface, n.Host, age(now.Sub(n.Seen)), key)
}

func gatewayRow(g gateway.NodeStatus) string {
	claims := list(slices.Concat(g.Addresses, g.Networks))
	if len(g.Grants) > 0 {
		claims += " (relays " + list(g.Grants) + ")"
	}
	return fmt.Sprintf("%s\t%s\t%d\t%d\t%s\t%s", g.Name, orDash(g.Via), g.Hops, g.Cost, cmp.Or(g.Version, "first release"), claims)
}

func groupRow(g gateway.GroupStatus) string {
	var leftOut string
	if len(g.LeftOutBy) > 0 {
		leftOut = "; we are not in its to at " + strings.Join(g.LeftOutBy, ", ")
	}
	return g.Group.String() + "\t" + Members(g) + leftOut
}

// Members lists the sites that want a group, with their sources.
func Members(g gateway.GroupStatus) string {
	return strings.Join(rowsOf(g.Members, func(m gateway.MemberStatus) string {
		switch {
		case len(m.Include) > 0:
			return m.Gateway + " (only " + list(m.Include) + ")"
		case len(m.Exclude) > 0:
			return m.Gateway + " (not " + list(m.Exclude) + ")"
		}
		return m.Gateway
	}), ", ")
}

func flowRow(f gateway.FlowStatus, now time.Time) string {
	sites := 0
	for _, branch := range slices.Concat(f.Tree, f.PlainTree) {
		if branch.Deliver {
			sites++
		}
	}
	name := FlowName(f.FlowID)
	if f.Sealed {
		name += " (sealed)"
	}
	return fmt.Sprintf("%s\t%s\t%d\t%s\t%s", name, traffic(f.Packets, f.Bytes), sites, shimSizes(f), age(now.Sub(f.LastUsed)))
}

func shimSizes(f gateway.FlowStatus) string {
	if len(f.Shims) == 0 {
		return orDash(f.Error)
	}
	return strings.Join(rowsOf(f.Shims, func(s gateway.ShimStatus) string { return fmt.Sprint(s.Bytes) }), "+") + " B"
}

var protocolNames = map[uint8]string{1: "icmp", 6: "tcp", 17: "udp", 58: "icmp"}

// FlowName writes a 5-tuple.
func FlowName(f gateway.FlowID) string {
	protocol, known := protocolNames[f.Protocol]
	if !known {
		protocol = fmt.Sprint("protocol ", f.Protocol)
	}
	if f.Source.Port() == 0 && f.Destination.Port() == 0 {
		return fmt.Sprintf("%s %v > %v", protocol, f.Source.Addr(), f.Destination.Addr())
	}
	return fmt.Sprintf("%s %v > %v", protocol, f.Source, f.Destination)
}

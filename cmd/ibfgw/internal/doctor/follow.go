package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor/firewall"
	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// followFor is how long the gateway watches for the group's packets.
const followFor = 2 * time.Second

// pursuit follows one group.
type pursuit struct {
	*examination
	observation
	stream netip.AddrPort // its port may be zero
	group  netip.Addr
	joined bool // on the device
}

// follow takes the steps of a group's way in order, up to the one at which it stops.
func (e *examination) follow(stream netip.AddrPort) {
	p := &pursuit{examination: e, stream: stream, group: stream.Addr()}
	p.joined = slices.Contains(e.joinsOnDevice(e.joins), p.group)
	device := e.config.Mode != gateway.ModeUserspace
	for _, step := range []check{
		{"group", true, p.checkCarried},
		{"group: sockets", true, p.checkSockets},
		{"group: route", device && e.status != nil, p.checkOwnRoute},
		{"group: senders", true, p.checkSenders},
		{"group: membership", true, p.checkMembers},
		{"group: policy", true, p.checkWays},
		{"group: tree", true, p.checkTrees},
	} {
		if !e.perform(step) {
			return
		}
	}
	e.perform(check{"group: delivery", len(p.Wanting) > 0, p.checkArrival})
}

func (p *pursuit) checkCarried() string {
	switch {
	case neverCarried(p.group):
		p.note(Fail, fmt.Sprintf("%v belongs to its own link, and never crosses", p.group), "use a group in 239.0.0.0/8 or ff05::/16")
	case !holds(p.config.Groups, p.group):
		p.note(Fail, fmt.Sprintf("%v is not in groups", p.group), "add it there at each site that needs it, and send SIGHUP")
	case p.certificateErr == nil && !sameFamily(p.ours.Addresses, p.group.Is4()):
		p.note(Warn, fmt.Sprintf("the certificate has no address of the family of %v, so this host cannot send to it, and a join must name %s", p.group, p.config.Device),
			"issue it again with one more --address")
	}
	return fmt.Sprintf("%v is in groups", p.group)
}

func (p *pursuit) checkSockets() string {
	i := slices.IndexFunc(p.joins, func(j join) bool { return j.group == p.group })
	if i < 0 {
		return "no program on this host has joined it"
	}
	if p.checkJoin(Fail, p.joins[i]); p.joined {
		p.blocksStream(Fail, firewall.Input, p.stream)
	}
	return "a program on this host has joined it on " + p.config.Device
}

func (p *pursuit) checkOwnRoute() string {
	if p.checkRoute(p.group) && !p.joined {
		p.blocksStream(Warn, firewall.Output, p.stream)
	}
	return "what this host sends to it goes to " + wayTo(p.group).device
}

func (p *pursuit) checkSenders() string {
	if p.status == nil {
		p.note(Fail, "the gateway does not answer", "start it with 'ibfgw run'")
		return ""
	}
	var err error
	if p.observation, err = p.observe(p.group, followFor); err != nil {
		p.note(Fail, "the running gateway cannot follow a group: "+err.Error(), "restart it with this release")
		return ""
	}
	var senders []string
	for _, s := range p.Sightings {
		what := fmt.Sprintf("%v on %s", s.Source, s.From)
		switch {
		case s.Drop == "group_not_carried":
			p.note(Fail, fmt.Sprintf("the running gateway does not carry %v", p.group), "send it SIGHUP")
			return ""
		case s.From == "":
		case s.Drop == "foreign_source":
			p.note(Fail, what+" sends it, and our certificate does not cover that address", "send from the gateway's address, or issue the certificate with --network or --source")
		case s.Drop == "policy":
			p.note(Fail, what+" sends it, and the policy of "+p.ours.Name+" denies that", "change policy.rules here")
		case s.Drop == "not_forwarder":
			senders = append(senders, what+", which another gateway serves")
		default:
			senders = append(senders, what)
		}
	}
	if len(senders) == 0 {
		return fmt.Sprint("nothing at this site has sent it in ", followFor)
	}
	return "it is sent by " + list(senders)
}

func (p *pursuit) checkMembers() string {
	for _, source := range p.Unowned {
		p.note(Fail, fmt.Sprintf("this site wants it from %v, and no connected gateway may send from that address", source),
			"name the address that the sender has in the overlay, or issue its gateway with --network or --source")
	}
	var members []string
	if len(p.Wanting) > 0 {
		members = append(members, "this site on "+list(p.Wanting))
	} else if len(p.Members) == 0 {
		p.note(Fail, fmt.Sprintf("no connected site has joined %v", p.group), fmt.Sprintf("start a receiver, or run 'ibfgw doctor %v' at its site", p.group))
	}
	if len(p.Joining) > 0 {
		return fmt.Sprintf("it is wanted by %s, so we have joined it on %s", list(append(members, p.Members...)), list(p.Joining))
	}
	return "it is wanted by " + list(append(members, p.Members...))
}

func (p *pursuit) sentHere() bool {
	return slices.ContainsFunc(p.Sightings, func(s admin.Sighting) bool { return s.From != "" && s.Drop == "" })
}

// checkWays fails for a sender that we have seen, or if no way is left. Any other obstacle may be as intended.
func (p *pursuit) checkWays() string {
	open := func(outward bool) bool {
		return slices.ContainsFunc(p.Ways, func(w admin.Way) bool { return (w.Origin == p.ours.Name) == outward && w.Obstacle == admin.Clear })
	}
	for _, w := range p.Ways {
		outward, result := w.Origin == p.ours.Name, Warn
		if outward && p.sentHere() && w.Obstacle != admin.Unwanted && w.Obstacle != admin.LeftOut || !open(outward) && (outward == p.sentHere() || len(p.Wanting) == 0) {
			result = Fail
		}
		way := fmt.Sprintf("it cannot go from %v at %s to %s: ", w.Source, w.Origin, w.Member)
		switch w.Obstacle {
		case admin.Denied:
			p.note(result, way+"the policy of "+w.At+" denies it", "change policy.rules at "+w.At)
		case admin.NoTransit:
			p.note(result, way+"the policy of "+w.At+" allows no transit, and there is no other way", "set policy.transit at "+w.At+", or add a link round it")
		case admin.LeftOut:
			p.note(result, way+"streams at "+w.At+" leaves that site out", "if it should have it, add it to the stream's to at "+w.At)
		case admin.NoSeal:
			p.note(result, way+"it is sealed, and "+w.At+" runs a release that cannot open it", "upgrade it")
		case admin.NoGrants:
			p.note(result, way+w.At+" runs a release without source grants", "upgrade it")
		case admin.Unwanted:
			p.note(result, way+"its receivers name other sources", "have them name this one")
		case admin.Clear:
		}
	}
	return "no gateway's policy is in its way"
}

func (p *pursuit) checkTrees() string {
	var reached []string
	for _, flow := range p.status.Flows {
		if flow.Destination.Addr() != p.group {
			continue
		}
		if flow.Error != "" {
			p.noteMessage(Fail, fmt.Sprintf("the tree from %v cannot be used: %s", flow.Source, flow.Error))
		}
		for _, branch := range slices.Concat(flow.Tree, flow.PlainTree) {
			if branch.Deliver {
				reached = append(reached, branch.To)
			}
		}
	}
	switch {
	case len(reached) > 0:
		return "its tree from here reaches " + list(reached)
	case len(p.Wanting) > 0 || p.sentHere():
	case len(p.Joining) > 0:
		p.note(Warn, fmt.Sprintf("we have joined it on %s, and nothing has come in %v", list(p.Joining), followFor),
			"check that the router there has the stream, and that our join names the source if it needs one")
	default:
		p.note(Warn, "no tree starts here, as nothing here sends it", "if a program should, have it send by "+p.config.Device+" or by one of lan; a socket that is bound to another address does not")
	}
	return "no tree starts here"
}

func (p *pursuit) checkArrival() string {
	var sources, places []string
	for _, s := range p.Sightings {
		if len(s.To) > 0 {
			sources, places = append(sources, s.Source.String()), append(places, s.To...)
		}
	}
	switch {
	case len(sources) > 0:
		p.checkReceipt(p.observation, p.stream)
		return fmt.Sprintf("it arrives from %s, and is delivered on %s", list(sources), list(places))
	case !p.sentHere():
		p.note(Warn, fmt.Sprintf("nothing of %v has arrived in %v, so it stops before this site", p.group, followFor), fmt.Sprintf("run 'ibfgw doctor %v' at the sender's site", p.group))
	}
	return "only this site sends it just now"
}

// list names the first few.
func list(names []string) string {
	const most = 6
	if names = slices.Compact(slices.Sorted(slices.Values(names))); len(names) > most {
		return fmt.Sprint(strings.Join(names[:most], ", "), " and ", len(names)-most, " more")
	}
	return strings.Join(names, ", ")
}

package narrate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/gateway"
)

// topic is one kind of thing in a status. Its facts leave out what changes all the time, such as counts.
type topic struct {
	name  string
	field string // that names the subject
	facts func(gateway.Status) facts
}

type (
	facts   map[string]details // by subject
	details map[string]string  // by field
)

var topics = []topic{
	{"link", "peer", links}, {"gateway", "name", gateways}, {"interface", "name", interfaces},
	{"group", "group", groups}, {"flow", "flow", flows}, {"problem", "subject", problems},
}

func links(s gateway.Status) facts {
	found := facts{}
	for _, l := range s.Links {
		if l.Name != "" {
			found[l.Name] = details{
				"state": l.State, "address": l.Address, "carrier": l.Carrier,
				"cost": fmt.Sprint(l.Cost), "path_mtu": fmt.Sprint(l.PathMTU), "repair_ms": fmt.Sprint(l.RepairMS),
			}
		}
	}
	return found
}

func gateways(s gateway.Status) facts {
	found := facts{}
	for _, g := range s.Gateways {
		if g.Name != s.Name {
			found[g.Name] = details{"via": g.Via, "hops": fmt.Sprint(g.Hops), "cost": fmt.Sprint(g.Cost), "version": g.Version}
		}
	}
	return found
}

func interfaces(s gateway.Status) facts {
	found := facts{}
	for _, l := range slices.Concat(s.LANs, s.Upstreams) {
		found[l.Name] = details{"up": fmt.Sprint(l.Up), "forwarder": l.Forwarder, "queriers": fmt.Sprint(l.Queriers), "routers": fmt.Sprint(l.Routers)}
	}
	return found
}

func groups(s gateway.Status) facts {
	found := facts{}
	for _, g := range s.Groups {
		found[g.Group.String()] = details{"members": render.Members(g)}
	}
	return found
}

func flows(s gateway.Status) facts {
	found := facts{}
	for _, f := range s.Flows {
		about := details{"tree": branches(f.Tree)}
		for field, value := range (details{"second_tree": branches(f.SecondTree), "plain_tree": branches(f.PlainTree), "reason": f.Error}) {
			if value != "" {
				about[field] = value
			}
		}
		found[render.FlowName(f.FlowID)] = about
	}
	return found
}

func branches(tree []gateway.Branch) string {
	links := make([]string, len(tree))
	for i, branch := range tree {
		links[i] = branch.From + ">" + branch.To
	}
	return strings.Join(links, " ")
}

func problems(s gateway.Status) facts {
	found := facts{}
	for _, p := range s.Problems {
		found[p.Kind+" "+p.Subject] = nil // the warning has said what it is
	}
	return found
}

package web

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/gateway"
)

// maxChoices bounds a list on the page, and maxShims those drawn of one stream.
const maxChoices, maxShims = 200, 8

type choices struct {
	Items []choice `json:"items"`
	Note  string   `json:"note"`
}

type choice struct {
	ID    string `json:"id"`
	Title string `json:"title"`
	Value string `json:"value"`
	About string `json:"about"`
}

// picked is the stream or the group that lights up.
type picked struct {
	Title   string               `json:"title"`
	Facts   []string             `json:"facts"`
	Members []string             `json:"members"`
	Trees   []tree               `json:"trees"`
	Shims   []gateway.ShimStatus `json:"shims"`
}

type tree struct {
	Class    string           `json:"class"`
	Title    string           `json:"title"`
	Branches []gateway.Branch `json:"branches"`
}

// streams lists the latest flows, in an order that holds still.
func (s *snapshot) streams() choices {
	list := choices{Items: []choice{}, Note: shortfall(s.FlowCount, "latest")}
	if len(s.Flows) == 0 {
		list.Note = "None starts here. Only a stream's origin knows its tree, so look there."
	}
	for _, flow := range slices.SortedFunc(slices.Values(s.Flows[:min(len(s.Flows), maxChoices)]), func(a, b gateway.FlowStatus) int {
		return cmp.Or(a.Destination.Compare(b.Destination), a.Source.Compare(b.Source), cmp.Compare(a.Protocol, b.Protocol))
	}) {
		about := append([]string{"from " + flow.Source.String()}, traits(flow)...)
		list.Items = append(list.Items, choice{render.FlowName(flow.FlowID), flow.Destination.String(), s.bitRate(flow), strings.Join(about, " · ")})
	}
	return list
}

func (s *snapshot) groups() choices {
	list := choices{Items: []choice{}, Note: shortfall(s.GroupCount, "first")}
	if len(s.Groups) == 0 {
		list.Note = "No site has joined one."
	}
	for _, g := range s.Groups[:min(len(s.Groups), maxChoices)] {
		list.Items = append(list.Items, choice{ID: g.Group.String(), Title: g.Group.String(), Value: count(len(g.Members), "site")})
	}
	return list
}

func shortfall(total int, which string) string {
	if total <= maxChoices {
		return ""
	}
	return fmt.Sprintf("The %s %d of %d.", which, maxChoices, total)
}

func traits(flow gateway.FlowStatus) (found []string) {
	if len(flow.SecondTree) > 0 {
		found = append(found, "protected")
	}
	if flow.Sealed {
		found = append(found, "sealed")
	}
	if len(flow.Tree)+len(flow.PlainTree) == 0 {
		found = append(found, "goes to no other site")
	}
	return found
}

func (s *snapshot) bitRate(flow gateway.FlowStatus) string {
	switch r, known := s.rates[flow.FlowID]; {
	case !known:
		return "…"
	case r.packets == 0:
		return "idle"
	default:
		return humanize.SIWithDigits(r.bits, 1, "bit/s")
	}
}

func (s *snapshot) pick(id string) *picked {
	for _, flow := range s.Flows {
		if render.FlowName(flow.FlowID) == id {
			return s.pickStream(flow)
		}
	}
	for _, g := range s.Groups {
		if g.Group.String() == id {
			p := &picked{Title: id, Facts: []string{"Wanted by " + render.Members(g)}, Trees: []tree{}, Shims: []gateway.ShimStatus{}}
			for _, member := range g.Members {
				p.Members = append(p.Members, member.Gateway)
			}
			return p
		}
	}
	return nil
}

func (s *snapshot) pickStream(flow gateway.FlowStatus) *picked {
	p := &picked{Title: render.FlowName(flow.FlowID), Members: []string{}, Shims: flow.Shims[:min(len(flow.Shims), maxShims)]}
	p.Trees = slices.DeleteFunc([]tree{
		{"first", "tree", flow.Tree}, {"second", "second tree", flow.SecondTree}, {"plain", "for outdated gateways", flow.PlainTree},
	}, func(t tree) bool { return len(t.Branches) == 0 })
	for _, branch := range slices.Concat(flow.Tree, flow.SecondTree, flow.PlainTree) {
		if branch.Deliver {
			p.Members = append(p.Members, branch.To)
		}
	}
	slices.Sort(p.Members)
	p.Members = slices.Compact(p.Members)

	if r := s.rates[flow.FlowID]; r.packets > 0 {
		p.Facts = append(p.Facts, fmt.Sprintf("%s, %s packets a second", s.bitRate(flow), humanize.Comma(int64(r.packets+0.5))))
	}
	p.Facts = append(p.Facts, count(int(flow.Packets), "packet")+" so far, for "+count(len(p.Members), "site"))
	if len(flow.Shims) > maxShims {
		p.Facts = append(p.Facts, fmt.Sprintf("The first %d of %d shims", maxShims, len(flow.Shims)))
	}
	if flow.Error != "" {
		p.Facts = append(p.Facts, flow.Error)
	}
	return p
}

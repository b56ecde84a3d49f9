package web

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/ibfgw/ibfgw/gateway"
)

// view is all that the page shows. It is between the page and its own binary, and no promised format.
type view struct {
	Gateway  string            `json:"gateway"`
	Summary  string            `json:"summary"`
	Problems []gateway.Problem `json:"problems"`
	Graph    graph             `json:"graph"`
	Links    []link            `json:"links"`
	Streams  choices           `json:"streams"`
	Groups   choices           `json:"groups"`
	Picked   *picked           `json:"picked"`
}

// health is also a class in the style sheet.
type health string

const (
	sound    health = ""
	troubled health = "troubled"
	down     health = "down"
)

type link struct {
	Name   string `json:"name"`
	Health health `json:"health"`
	// Cells are the carrier, the round trip, the loss out and in, the resends and the cost. A link that is down has its state alone.
	Cells []string `json:"cells"`
	Brief []string `json:"brief"` // lines for the graph
}

func (s *snapshot) view(pick string) view {
	return view{
		Gateway: s.Name, Summary: strings.Join([]string{count(len(s.Gateways), "gateway"), count(s.GroupCount, "group"), count(s.FlowCount, "flow") + " from here"}, " · "),
		Problems: s.problems(), Graph: s.graph, Links: s.links(), Streams: s.streams(), Groups: s.groups(), Picked: s.pick(pick),
	}
}

// problems adds the lost links, of which the end that was called has no other word.
func (s *snapshot) problems() []gateway.Problem {
	problems := append([]gateway.Problem{}, s.Problems...)
	for _, lost := range s.LostLinks {
		problems = append(problems, gateway.Problem{
			Kind: "link down", Subject: lost.Name, Since: lost.Since,
			Message: lost.Reason + "; check that " + lost.Name + " runs, and run 'ibfgw doctor' there",
		})
	}
	return problems
}

func (s *snapshot) links() []link {
	links, blamed := []link{}, blamedIn(s.Status)
	for _, l := range s.Links {
		if l.State == "up" {
			links = append(links, describeLink(l, blamed[l.Name]))
		} else {
			links = append(links, link{Name: cmp.Or(l.Name, l.Address), Health: down, Cells: []string{l.State}, Brief: []string{l.State}})
		}
	}
	for _, lost := range s.LostLinks {
		if !slices.ContainsFunc(s.Links, func(l gateway.LinkStatus) bool { return l.Name == lost.Name }) {
			links = append(links, link{Name: lost.Name, Health: down, Cells: []string{"down for " + s.since(lost.Since)}, Brief: []string{"down"}})
		}
	}
	slices.SortStableFunc(links, func(a, b link) int {
		worstFirst := []health{down, troubled, sound}
		return slices.Index(worstFirst, a.Health) - slices.Index(worstFirst, b.Health)
	})
	return links
}

func (s *snapshot) since(then time.Time) string {
	return strings.TrimSpace(humanize.RelTime(then, then.Add(max(s.taken.Sub(then), time.Second)), "", ""))
}

func describeLink(l gateway.LinkStatus, h health) link {
	carrier, roundTrip := cmp.Or(l.Carrier, "udp"), fmt.Sprintf("%.1f ms", l.RoundTripMS)
	if carrier != "udp" {
		h = troubled
	}
	loss := func(before, after float64) string {
		if l.Version == "" { // the first release does not report it
			return "unknown"
		}
		return percent(before) + " → " + percent(after)
	}
	return link{
		Name: l.Name, Health: h,
		Cells: []string{
			carrier, roundTrip, loss(l.SentLoss, l.SentLossAfterRepair), loss(l.ReceivedLoss, l.ReceivedLossAfterRepair),
			humanize.Comma(int64(l.Resends)), fmt.Sprint(l.Cost),
		},
		Brief: []string{carrier + " " + roundTrip, "loss " + loss(max(l.SentLoss, l.ReceivedLoss), max(l.SentLossAfterRepair, l.ReceivedLossAfterRepair))},
	}
}

// percent never rounds a loss away.
func percent(share float64) string {
	switch {
	case share == 0:
		return "0%"
	case share < 0.001:
		return "<0.1%"
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}

func count(n int, thing string) string { return english.Plural(n, thing, "") }

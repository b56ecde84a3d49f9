package lab

import (
	"context"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// Status asks the gateway over its admin socket.
func (s *Site) Status() gateway.Status {
	s.TB.Helper()
	status, err := admin.Get[gateway.Status](context.Background(), admin.Client(filepath.Join(string(s.Dir), "admin.sock")), admin.RouteStatus, nil)
	s.Must(err)
	return status
}

// LinkTo returns the status of a link, or the zero value if there is none.
func (s *Site) LinkTo(other *Site) gateway.LinkStatus {
	s.TB.Helper()
	for _, link := range s.Status().Links {
		if link.Name == other.Name {
			return link
		}
	}
	return gateway.LinkStatus{}
}

// Arrivals counts the data packets that have come over the site's links.
func (s *Site) Arrivals() (packets uint64) {
	s.TB.Helper()
	for _, link := range s.Status().Links {
		packets += link.ReceivedPackets
	}
	return packets
}

// Drops returns one counter.
func (s *Site) Drops(reason string) uint64 {
	s.TB.Helper()
	count, exists := s.Status().Drops[reason]
	if !exists {
		s.TB.Fatalf("there is no counter %q", reason)
	}
	return count
}

// AwaitProblem waits until the status shows a problem of that kind whose message holds the text.
func (s *Site) AwaitProblem(kind, text string) {
	s.TB.Helper()
	s.Await(s.Name+" reports "+kind+": "+text, func() bool {
		return slices.ContainsFunc(s.Status().Problems, func(p gateway.Problem) bool { return p.Kind == kind && strings.Contains(p.Message, text) })
	})
}

// AwaitCarrier waits until the site's datagrams to another ride on that carrier.
func (s *Site) AwaitCarrier(other *Site, carrier string) {
	s.TB.Helper()
	s.Await(s.Name+" reaches "+other.Name+" by "+carrier, func() bool { return s.LinkTo(other).Carrier == carrier })
}

// Via returns the first hop of the site's way to another, or "".
func (s *Site) Via(other *Site) string {
	s.TB.Helper()
	for _, g := range s.Status().Gateways {
		if g.Name == other.Name {
			return g.Via
		}
	}
	return ""
}

// Members returns who the gateway believes to want a group.
func (s *Site) Members(group netip.Addr) []gateway.MemberStatus {
	s.TB.Helper()
	for _, status := range s.Status().Groups {
		if status.Group == group {
			return status.Members
		}
	}
	return nil
}

// AwaitMembers waits until the gateway believes that exactly these sites want a group.
func (s *Site) AwaitMembers(group netip.Addr, members ...*Site) {
	s.TB.Helper()
	s.Await(s.Name+" knows the members of "+group.String(), func() bool {
		known := s.Members(group)
		return len(known) == len(members) && !slices.ContainsFunc(members, func(member *Site) bool {
			return !slices.ContainsFunc(known, func(m gateway.MemberStatus) bool { return m.Gateway == member.Name })
		})
	})
}

// Converge waits until each running gateway sees exactly the configured links among those that run.
func (l *Lab) Converge() {
	l.TB.Helper()
	running := slices.DeleteFunc(slices.Clone(l.sites), func(s *Site) bool { return s.Gateway == nil || !s.Gateway.Running() })
	want := map[[2]string]bool{}
	for _, s := range running {
		for _, p := range s.peers {
			if slices.Contains(running, p.site) {
				want[[2]string{s.Name, p.site.Name}], want[[2]string{p.site.Name, s.Name}] = true, true
			}
		}
	}
	for _, s := range running {
		l.Await(s.Name+" sees every link", func() bool {
			seen := map[[2]string]bool{}
			for _, g := range s.Status().Gateways {
				for neighbour := range g.Neighbours {
					seen[[2]string{g.Name, neighbour}] = true
				}
			}
			return maps.Equal(seen, want)
		})
	}
}

// ExpectNoProblems checks that the status is clean.
func (s *Site) ExpectNoProblems() {
	s.TB.Helper()
	if problems := s.Status().Problems; len(problems) > 0 {
		s.TB.Errorf("%s reports %+v", s.Name, problems)
	}
}

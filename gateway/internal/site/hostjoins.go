package site

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/internal/kerneljoins"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

// followHostJoins reads the kernel's joins on the device until the context ends, in case its reports do not come.
func (s *Site) followHostJoins(ctx context.Context, p *port) {
	device, err := net.InterfaceByName(p.name)
	if err != nil {
		return // it has been deleted, which Failed reports
	}
	tables := kerneljoins.Open()
	s.tasks.Go(func() {
		defer tables.Close()
		for pause := time.Second; sleep(ctx, pause); {
			began := time.Now()
			joined := s.carriedJoins(tables.Read(), device.Index)
			s.locked(func(time.Time) { p.compareJoins(joined, began) })
			pause = max(time.Second, 100*time.Since(began)) // a long table takes the kernel long
		}
	})
}

func (s *Site) carriedJoins(joins []kerneljoins.Join, device int) map[netip.Addr]interest.Filter {
	scope, joined := s.scope.Load(), map[netip.Addr]interest.Filter{}
	for _, join := range joins {
		anySource := len(join.Sources) == 0
		if join.Interface == device && scope.Carries(join.Group) && (!anySource || !reserved.SourceSpecific(join.Group)) {
			joined[join.Group] = interest.Filter{Exclude: anySource, Sources: join.Sources}
		}
	}
	return joined
}

func (p *port) compareJoins(joined map[netip.Addr]interest.Filter, now time.Time) {
	const lateness = 500 * time.Millisecond
	changed, blocked := p.site.unreported.Look(joined, p.speakers[0].router.Round()+lateness, now)
	for _, group := range changed {
		p.speakerFor(group).reconsider(group)
	}
	for _, s := range p.speakers {
		// A sysctl can keep the kernel from reporting IPv4's link-local groups.
		groups := slices.DeleteFunc(slices.Clone(blocked), func(group netip.Addr) bool {
			return group.Is4() != s.address.Is4() || group.Is4() && group.IsLinkLocalMulticast()
		})
		if len(groups) == 0 {
			p.site.config.Problems.Clear(problems.Firewall, p.name+" ("+protocolOf(s.address)+")")
		} else {
			p.firewalled(slices.MinFunc(groups, netip.Addr.Compare), len(groups))
		}
	}
}

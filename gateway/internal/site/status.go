package site

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Status describes the site.
type Status struct {
	Device          string // empty in userspace mode
	LANs, Upstreams []LANInfo
	Uncarried       []Uncarried
	// The kernel and netstack count these drops, and we only read them.
	DeviceOverflows, ListenerOverflows uint64
}

// LANInfo describes an interface that others share.
type LANInfo struct {
	Name      string
	Attached  bool
	Forwarder ibfproto.GatewayID // zero while there is none
	Queriers  []netip.Addr
	Routers   []netip.Addr // of PIM
	Joined    int          // the groups that we join there for others
}

// Status returns the present state.
func (s *Site) Status() Status {
	status := Status{ListenerOverflows: s.host.Overflows() + s.bridges.Overflows(), Uncarried: s.uncarried.list(s.scope.Load(), time.Now())}
	if s.device != nil {
		status.Device, status.DeviceOverflows = s.config.Device.Name, s.device.Overflows()
	}
	for _, p := range s.shared {
		if p.kind == kindLAN {
			status.LANs = append(status.LANs, p.info())
		} else {
			status.Upstreams = append(status.Upstreams, p.info())
		}
	}
	return status
}

func (p *port) info() LANInfo {
	info := LANInfo{Name: p.name, Forwarder: p.lan.Forwarder()}
	p.site.locked(func(now time.Time) {
		info.Attached, info.Joined = p.state.Load().Attachment != 0, len(p.joined.byGroup)
		for _, s := range p.speakers {
			if s.router != nil {
				info.Queriers, info.Routers = append(info.Queriers, s.router.Querier()), append(info.Routers, s.pim.Routers()...)
			} else if querier, heard := s.reporter.Querier(now); heard {
				info.Queriers = append(info.Queriers, querier)
			}
		}
	})
	return info
}

// Ports returns the names of the ports behind which a group is wanted, and of those on which we have joined it for others.
func (s *Site) Ports(group netip.Addr) (wanting, joining []string) {
	for _, p := range s.ports {
		if !p.wanted.get(group).Empty() {
			wanting = append(wanting, p.name)
		}
		if !p.joined.get(group).Empty() {
			joining = append(joining, p.name)
		}
	}
	return wanting, joining
}

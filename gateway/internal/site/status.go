package site

import (
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
)

// Status describes the site.
type Status struct {
	Device string // empty in userspace mode
	LANs   []lan.Info
	// The kernel and netstack count these drops, and we only read them.
	DeviceOverflows, ListenerOverflows uint64
}

// Status returns the present state.
func (s *Site) Status() Status {
	status := Status{ListenerOverflows: s.host.Overflows() + s.bridges.Overflows()}
	if s.device != nil {
		status.Device, status.DeviceOverflows = s.config.Device.Name, s.device.Overflows()
	}
	for _, l := range s.lans {
		status.LANs = append(status.LANs, l.Info())
	}
	return status
}

package doctor

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor/firewall"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// maxWitnesses bounds the sockets that one examination opens.
const maxWitnesses = 64

// observation is what the gateway saw for a while, beside what the kernel let in.
type observation struct {
	admin.Course
	// filtered holds the groups that the host had joined throughout, and of which it let in nothing.
	filtered []netip.Addr
}

// observe watches one group, or with the zero address all.
func (e *examination) observe(group netip.Addr, wait time.Duration) (o observation, err error) {
	witnesses, device := map[netip.Addr]witness{}, interfaceNamed(e.config.Device).Index
	for _, joined := range e.joinsOnDevice(e.joins) {
		if len(witnesses) < maxWitnesses && (!group.IsValid() || joined == group) {
			if w, err := newWitness(joined, device); err == nil {
				defer w.close()
				witnesses[joined] = w
			}
		}
	}
	query := url.Values{"wait": {wait.String()}}
	if group.IsValid() {
		query.Set("group", group.String())
	}
	o.Course, err = admin.Get[admin.Course](e.ctx, admin.Client(e.config.Admin), admin.RouteFollow, query)
	const inFlight = 100 * time.Millisecond // the gateway may have seen a packet that it has yet to write
	time.Sleep(inFlight)
	for _, joined := range e.joinsOnDevice(readJoins()) {
		if w, watched := witnesses[joined]; watched && !w.saw() {
			o.filtered = append(o.filtered, joined)
		}
	}
	return o, err
}

func (e *examination) checkDelivery() string {
	groups := e.joinsOnDevice(e.joins)
	if len(groups) == 0 {
		return "no program on this host waits for a group"
	}
	o, err := e.observe(netip.Addr{}, time.Second)
	if err != nil {
		return "the gateway's release cannot show it"
	}
	arriving := 0
	for _, group := range groups {
		if e.checkReceipt(o, netip.AddrPortFrom(group, 0)) {
			arriving++
		}
	}
	return fmt.Sprintf("of the %d groups that this host has joined, %d came just now and reached a socket", len(groups), arriving)
}

// checkReceipt follows a group from the device to a socket, and reports whether the gateway has delivered any.
func (e *examination) checkReceipt(o observation, wanted netip.AddrPort) (delivered bool) {
	group := wanted.Addr()
	var sources []netip.Addr
	var ports []uint16
	for _, s := range o.Sightings {
		if s.Group == group && s.Port != 0 && slices.Contains(s.To, e.config.Device) {
			sources, ports = append(sources, s.Source), append(ports, s.Port)
		}
	}
	if len(ports) == 0 {
		return false
	}
	sockets := slices.DeleteFunc(readSockets(), func(s socket) bool {
		return !slices.Contains(ports, s.local.Port()) || wanted.Port() != 0 && s.local.Port() != wanted.Port()
	})
	hearing := slices.DeleteFunc(slices.Clone(sockets), func(s socket) bool { return !s.hears(group) })
	switch {
	case slices.ContainsFunc(sources, func(source netip.Addr) bool { return e.failsReversePath(Fail, source) }):
	case slices.ContainsFunc(hearing, func(s socket) bool {
		return e.blocksStream(Fail, firewall.Input, netip.AddrPortFrom(group, s.local.Port()))
	}):
	case slices.Contains(o.filtered, group):
		stream := netip.AddrPortFrom(group, ports[0])
		e.note(Fail, fmt.Sprintf("the gateway delivers %v from %v on %s, and a firewall on this host drops it", stream, sources[0], e.config.Device),
			fmt.Sprintf("allow UDP to %v in on %s", stream, e.config.Device))
	case wanted.Port() != 0 && !slices.Contains(ports, wanted.Port()):
		e.note(Fail, fmt.Sprintf("%v sends %v to port %d, and not to %d", sources[0], group, ports[0], wanted.Port()), "use the same port at both ends")
	case len(sockets) == 0:
		e.note(Fail, fmt.Sprintf("%v arrives for port %d, to which no socket on this host is bound", group, ports[0]), "use the same port at both ends")
	case len(hearing) == 0:
		e.note(Fail, fmt.Sprintf("%v arrives for port %d, but the socket is bound to %v", group, sockets[0].local.Port(), sockets[0].local.Addr()),
			"have the program bind to the group or to the wildcard address")
	default:
		e.checkOverflows(group, hearing)
	}
	return true
}

func (e *examination) checkOverflows(group netip.Addr, sockets []socket) {
	for _, s := range sockets {
		if s.drops > 0 {
			e.note(Warn, fmt.Sprintf("a socket that receives %v has dropped %d datagrams", netip.AddrPortFrom(group, s.local.Port()), s.drops),
				"have its program read faster, or ask for a larger buffer with SO_RCVBUF")
		}
	}
}

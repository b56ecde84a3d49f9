package overlay

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
)

// announceCalls tells the peers that we cannot reach where we call from, if their route to us may be why.
func (o *Overlay) announceCalls() {
	var calls []linkstate.Call
	if networks := o.Settings().Credential.Networks; len(networks) > 0 {
		for _, l := range o.Links.Links() {
			if l.State != link.Dialling || !l.Address.IsValid() || len(calls) == linkstate.MaxCalls {
				continue
			}
			if from := o.sourceToward(l.Address); holds(networks, from) {
				calls = append(calls, linkstate.Call{From: from, To: l.Address.Addr(), Port: l.Address.Port()})
			}
		}
	}
	if !slices.Equal(calls, o.calls) { // nobody else writes them
		o.update(func(time.Time) { o.calls = calls })
	}
}

// sourceToward returns the zero address if there is no route.
func (o *Overlay) sourceToward(peer netip.AddrPort) netip.Addr {
	if bound := o.config.Transport.Addr().Addr(); bound.IsValid() && !bound.IsUnspecified() {
		return bound
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer)) // which sends nothing
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = conn.Close() }()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

// Callers returns the addresses from which gateways say that they try to link with us.
// Each can speak only for its own networks.
func (o *Overlay) Callers(topology *routing.Topology) (callers []netip.Addr) {
	listening, ours := o.config.Transport.Addr(), sync.OnceValue(o.hostAddresses)
	for _, gateway := range topology.Gateways {
		for _, call := range gateway.Terms.Calls {
			if call.Port == listening.Port() && holds(gateway.Identity.Networks, call.From) && slices.Contains(ours(), call.To) {
				callers = append(callers, call.From)
			}
		}
	}
	return callers
}

func (o *Overlay) hostAddresses() (addresses []netip.Addr) {
	if bound := o.config.Transport.Addr().Addr(); bound.IsValid() && !bound.IsUnspecified() {
		return []netip.Addr{bound}
	}
	assigned, _ := net.InterfaceAddrs() // after a failure, the next change of topology asks again
	for _, address := range assigned {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			addresses = append(addresses, prefix.Addr())
		}
	}
	return addresses
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

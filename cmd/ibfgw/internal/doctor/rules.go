package doctor

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor/firewall"
	"github.com/ibfgw/ibfgw/gateway"
)

// interfaceNamed makes do with the name of one that does not exist yet.
func interfaceNamed(name string) *net.Interface {
	if found, err := net.InterfaceByName(name); err == nil {
		return found
	}
	return &net.Interface{Name: name}
}

// blame notes the first of the packets that the rules drop.
func (e *examination) blame(result Result, what, cure string, packets ...firewall.Packet) (blamed bool) {
	for _, packet := range packets {
		if chain := e.rules.Drops(packet); chain != "" {
			e.note(result, fmt.Sprintf("a firewall on this host (%s) drops %s", chain, what), cure)
			return true
		}
	}
	return false
}

// checkRules holds the host's rules against all that the config needs.
func (e *examination) checkRules() string {
	if e.status == nil || len(e.status.Links) == 0 {
		e.checkListener(e.config.Listen, "so no other gateway can dial us", "TCP and UDP", unix.IPPROTO_TCP, unix.IPPROTO_UDP)
	}
	for _, publication := range e.config.Publish {
		e.checkListener(publication.Listen, "which publish listens on", "UDP", unix.IPPROTO_UDP)
	}
	if e.config.Mode != gateway.ModeUserspace {
		for _, is4 := range []bool{true, false} {
			if sameFamily(e.ours.Addresses, is4) {
				e.checkMembershipRules(is4)
			}
			if e.routesUnicast(is4) {
				e.checkForwardingRules(is4)
			}
		}
	}
	if !capable(unix.CAP_NET_ADMIN) {
		return "only root can read its rules"
	}
	return "no rule is known to drop what we need"
}

// checkListener asks about each interface, since rules often let in all of one.
func (e *examination) checkListener(address, effect, names string, protocols ...uint8) {
	host, portText, _ := net.SplitHostPort(address)
	port, _ := strconv.ParseUint(portText, 10, 16)
	bound, _ := netip.ParseAddr(host)
	all, _ := net.Interfaces() // with none there is nothing to blame
	outer := slices.DeleteFunc(all, func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 || i.Name == e.config.Device })
	if port == 0 || bound.IsLoopback() || len(outer) == 0 {
		return
	}
	for _, protocol := range protocols {
		packet := firewall.Packet{Hook: firewall.Input, IPv6: bound.Is6() && !bound.IsUnspecified(), Protocol: protocol, Port: uint16(port)}
		if !slices.ContainsFunc(outer, func(in net.Interface) bool { packet.In = &in; return e.rules.Drops(packet) == "" }) {
			e.blame(Warn, fmt.Sprintf("what comes to port %d, %s", port, effect), fmt.Sprintf("allow %s in on port %d", names, port), packet)
			return
		}
	}
}

func (e *examination) checkMembershipRules(is4 bool) {
	const mldQuery, mldReport = 130, 143
	device, name := interfaceNamed(e.config.Device), "IGMP"
	query := firewall.Packet{Hook: firewall.Input, In: device, Protocol: unix.IPPROTO_IGMP}
	report := firewall.Packet{Hook: firewall.Output, Out: device, Protocol: unix.IPPROTO_IGMP}
	if !is4 {
		name = "MLD"
		query.IPv6, query.Protocol, query.Type = true, unix.IPPROTO_ICMPV6, mldQuery
		report.IPv6, report.Protocol, report.Type = true, unix.IPPROTO_ICMPV6, mldReport
	}
	e.blame(Warn, name+" on "+device.Name+", so the gateway must follow the kernel's tables, which is slower", "allow "+name+" in and out on "+device.Name, query, report)
}

func (e *examination) checkForwardingRules(is4 bool) {
	device := interfaceNamed(e.config.Device)
	for _, name := range e.config.LAN {
		lan := interfaceNamed(name)
		inward := firewall.Packet{Hook: firewall.Forward, IPv6: !is4, In: device, Out: lan, Protocol: unix.IPPROTO_UDP}
		outward := inward
		outward.In, outward.Out = lan, device
		e.blame(Warn, fmt.Sprintf("unicast between %s and %s, such as the replies to a search", name, device.Name), "allow forwarding both ways between them", inward, outward)
	}
}

// blocksStream is for the host's own programs, which receive if the hook is the input.
func (e *examination) blocksStream(result Result, hook firewall.Hook, group netip.AddrPort) bool {
	packet, direction := firewall.Packet{Hook: hook, IPv6: group.Addr().Is6(), Protocol: unix.IPPROTO_UDP, Port: group.Port()}, "in"
	if packet.In = interfaceNamed(e.config.Device); hook == firewall.Output {
		packet.In, packet.Out, direction = nil, packet.In, "out"
	}
	return e.blame(result, fmt.Sprintf("%s on its way %s by %s", describe(group), direction, e.config.Device),
		fmt.Sprintf("allow UDP to %s %s on %s", describe(group), direction, e.config.Device), packet)
}

// describe leaves out a port that is not known.
func describe(group netip.AddrPort) string {
	if group.Port() == 0 {
		return group.Addr().String()
	}
	return group.String()
}

package ibfproto

// ProtocolNumber is the IP protocol of a packet that carries a shim. It is one of the two
// that RFC 3692 leaves to experiments; gVisor takes the other for an IPv6 extension header.
const ProtocolNumber = 254

// Insert appends to dst the packet with the shim placed after its IP header.
// On a drop it returns dst as it was.
func Insert(dst, packet []byte, shim Shim) ([]byte, Drop) {
	ip, ok := parseIP(packet)
	if !ok || len(shim) < FixedLen {
		return dst, DropMalformed
	}
	payload := packet[len(ip):]
	if !ip.canCarry(len(shim) + len(payload)) {
		return dst, DropTooBig
	}
	start := len(dst)
	dst = append(append(append(dst, ip...), shim...), payload...)
	shimStart := start + len(ip)
	dst[shimStart+offsetNextProtocol] = ip.protocol()
	ipHeader(dst[start:shimStart]).setPayload(ProtocolNumber, len(shim)+len(payload))
	return dst, Accept
}

// Strip appends to dst the packet as it was before Insert. It verifies nothing.
// On a drop it returns dst as it was.
func Strip(dst, packet []byte) ([]byte, Drop) {
	ip, shim, payload, drop := split(packet)
	if drop != Accept {
		return dst, drop
	}
	start := len(dst)
	dst = append(append(dst, ip...), payload...)
	ipHeader(dst[start:start+len(ip)]).setPayload(shim.NextProtocol(), len(payload))
	return dst, Accept
}

// Parse returns the shim of a packet, as a view into it, and the flow that the packet shows.
// It checks their shape and verifies nothing.
func Parse(packet []byte) (Shim, Flow, Drop) {
	ip, shim, payload, drop := split(packet)
	if drop != Accept {
		return nil, Flow{}, drop
	}
	flow, ok := ip.flow(shim.NextProtocol(), payload)
	if !ok {
		return nil, Flow{}, DropMalformed
	}
	return shim, flow, Accept
}

func split(packet []byte) (ip ipHeader, shim Shim, payload []byte, drop Drop) {
	ip, ok := parseIP(packet)
	if !ok || ip.protocol() != ProtocolNumber {
		return nil, nil, nil, DropMalformed
	}
	if shim, drop = ParseShim(packet[len(ip):]); drop != Accept {
		return nil, nil, nil, drop
	}
	return ip, shim, packet[len(ip)+len(shim):], Accept
}

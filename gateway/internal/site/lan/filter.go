package lan

import (
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// frameFilter passes the inbound frames of our own VLAN that hold a gateway's hello, IP multicast, or a UDP broadcast.
// It goes by the IP destination, since access points send multicast to each station's own MAC address.
func frameFilter() ([]unix.SockFilter, error) {
	const (
		etherType, ipv4Protocol, ipv4Destination, ipv6Destination = 12, 14 + 9, 14 + 16, 14 + 24
		vlanID                                                    = 0x0fff // zero in a tag that only gives a priority
	)
	accept, refuse := bpf.RetConstant{Val: maxFrame}, bpf.RetConstant{Val: 0}
	// Each test skips only the one instruction after it, unless it says otherwise.
	when := func(test bpf.JumpTest, value uint32) bpf.JumpIf {
		return bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}
	}
	ipv6 := []bpf.Instruction{bpf.LoadAbsolute{Off: ipv6Destination, Size: 1}, when(bpf.JumpEqual, 0xff), accept, refuse}
	raw, err := bpf.Assemble(slices.Concat([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		when(bpf.JumpGreaterThan, unix.PACKET_MULTICAST), refuse, // for another host, or outgoing
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 3},
		bpf.LoadExtension{Num: bpf.ExtVLANTag},
		when(bpf.JumpBitsSet, vlanID), refuse,

		bpf.LoadAbsolute{Off: etherType, Size: 2},
		when(bpf.JumpEqual, helloEtherType), accept,
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IPV6, SkipFalse: uint8(len(ipv6))},
	}, ipv6, []bpf.Instruction{
		when(bpf.JumpNotEqual, unix.ETH_P_IP), refuse,
		bpf.LoadAbsolute{Off: ipv4Destination, Size: 1},
		when(bpf.JumpGreaterOrEqual, 224), accept,
		bpf.LoadExtension{Num: bpf.ExtType},
		when(bpf.JumpNotEqual, unix.PACKET_BROADCAST), refuse,
		bpf.LoadAbsolute{Off: ipv4Protocol, Size: 1},
		when(bpf.JumpEqual, unix.IPPROTO_UDP), accept,
		refuse,
	}))
	program := make([]unix.SockFilter, len(raw))
	for i, instruction := range raw {
		program[i] = unix.SockFilter{Code: instruction.Op, Jt: instruction.Jt, Jf: instruction.Jf, K: instruction.K}
	}
	return program, err
}

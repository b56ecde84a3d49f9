package lan

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// passes runs the filter with constants in place of the kernel's extensions, which the VM lacks.
func passes(t *testing.T, extensions map[bpf.Extension]uint32, frame []byte) bool {
	t.Helper()
	raw, err := frameFilter()
	if err != nil {
		t.Fatal(err)
	}
	program := make([]bpf.Instruction, len(raw))
	for i, r := range raw {
		program[i] = bpf.RawInstruction{Op: r.Code, Jt: r.Jt, Jf: r.Jf, K: r.K}.Disassemble()
		if load, is := program[i].(bpf.LoadExtension); is {
			program[i] = bpf.LoadConstant{Dst: bpf.RegA, Val: extensions[load.Num]}
		}
	}
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	kept, err := vm.Run(frame)
	if err != nil {
		t.Fatal(err)
	}
	return kept >= len(frame)
}

func TestTheFilterPassesOnlyHellosMulticastAndUDPBroadcast(t *testing.T) {
	const udp, tcp, v4, v6 = unix.IPPROTO_UDP, unix.IPPROTO_TCP, unix.ETH_P_IP, unix.ETH_P_IPV6
	for name, test := range map[string]struct {
		kind, tag uint32
		etherType uint16
		protocol  byte
		to        string
		want      bool
	}{
		"hello":                {unix.PACKET_MULTICAST, 0, helloEtherType, 0, "0.0.0.0", true},
		"IPv4 multicast":       {unix.PACKET_MULTICAST, 0, v4, unix.IPPROTO_IGMP, "224.0.0.1", true},
		"IPv6 multicast":       {unix.PACKET_MULTICAST, 0, v6, 0, "ff05::1", true},
		"IPv4 to our own MAC":  {unix.PACKET_HOST, 0, v4, udp, "239.1.1.1", true},
		"IPv6 to our own MAC":  {unix.PACKET_HOST, 0, v6, 0, "ff05::1", true},
		"a priority tag":       {unix.PACKET_MULTICAST, 0xa000, v4, udp, "239.1.1.1", true},
		"limited broadcast":    {unix.PACKET_BROADCAST, 0, v4, udp, "255.255.255.255", true},
		"subnet broadcast":     {unix.PACKET_BROADCAST, 0, v4, udp, "10.0.0.255", true},
		"broadcast of not UDP": {unix.PACKET_BROADCAST, 0, v4, tcp, "10.0.0.255", false},
		"another VLAN":         {unix.PACKET_MULTICAST, 0xa001, v4, udp, "239.1.1.1", false},
		"outgoing":             {unix.PACKET_OUTGOING, 0, v4, udp, "239.1.1.1", false},
		"for another host":     {unix.PACKET_OTHERHOST, 0, v4, udp, "239.1.1.1", false},
		"IPv4 unicast":         {unix.PACKET_HOST, 0, v4, udp, "223.0.0.1", false},
		"IPv6 unicast":         {unix.PACKET_HOST, 0, v6, 0, "fe80::1", false},
		"ARP":                  {unix.PACKET_BROADCAST, 0, unix.ETH_P_ARP, udp, "239.1.1.1", false},
	} {
		frame := make([]byte, 60)
		binary.BigEndian.PutUint16(frame[12:], test.etherType)
		frame[14+9] = test.protocol
		to := netip.MustParseAddr(test.to)
		copy(frame[14+map[bool]int{true: 16, false: 24}[to.Is4()]:], to.AsSlice())
		extensions := map[bpf.Extension]uint32{bpf.ExtType: test.kind, bpf.ExtVLANTagPresent: min(test.tag, 1), bpf.ExtVLANTag: test.tag}
		if got := passes(t, extensions, frame); got != test.want {
			t.Errorf("%s passes: %v", name, got)
		}
	}
}

package offload

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

var addresses = []netip.Addr{netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("fd18::1")}

// numbered gives an IPv4 packet the ID that a sender's kernel would.
func numbered(packet []byte, id int) []byte {
	if is4(packet) {
		header.IPv4(packet).SetID(uint16(id))
		setLength(packet, len(packet))
	}
	return packet
}

func udp(address netip.Addr, port uint16, payload []byte) []byte {
	return testpacket.UDP(netip.AddrPortFrom(address, port), netip.AddrPortFrom(address, 5000), payload)
}

func tcp(address netip.Addr, port uint16, sequence int, flags header.TCPFlags, payload []byte) []byte {
	segment := header.TCP(append(make([]byte, header.TCPMinimumSize), payload...))
	segment.Encode(&header.TCPFields{SrcPort: port, SeqNum: uint32(sequence), DataOffset: header.TCPMinimumSize, Flags: flags})
	packet := testpacket.IP(address, address, protocolTCP, segment)
	segment = packet[len(packet)-len(segment):]
	segment.SetChecksum(pseudoHeaderSum(packet, protocolTCP, len(segment)))
	finishChecksum(segment, header.TCPChecksumOffset)
	return packet
}

// throughKernel joins the packets, and splits each result as the kernel would.
func throughKernel(t *rapid.T, packets [][]byte) (out [][]byte, writes int) {
	var list stack.PacketBufferList
	defer list.Reset()
	for ; len(packets) > 0; writes++ {
		run := Join(packets, true, new(Scratch))
		whole := slices.Clone(run.Headers)
		for _, packet := range packets[:run.Count] {
			whole = append(whole, packet[len(run.Headers):]...)
		}
		var wire [HeaderLen]byte
		run.Header.Put(wire[:], 14)
		if !Split(&list, ParseHeader(wire[:], 14), whole) {
			t.Fatalf("a run of %d does not split", run.Count)
		}
		packets = packets[run.Count:]
	}
	for _, buffer := range list.AsSlice() {
		out = append(out, bytes.Clone(new(endpoint.Flattener).Bytes(buffer)))
	}
	return out, writes
}

func TestJoiningChangesNoPacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		address, useTCP := rapid.SampledFrom(addresses).Draw(t, "address"), rapid.Bool().Draw(t, "tcp")
		rarely := func(label string) bool { return rapid.IntRange(0, 11).Draw(t, label) == 11 }
		var packets [][]byte
		sequence, regular := 0, true
		for i := range rapid.IntRange(1, 100).Draw(t, "count") {
			size, port, flags := 1100, uint16(1), header.TCPFlagAck
			odd := rarely("odd")
			if regular = regular && !odd; odd {
				size, port = rapid.SampledFrom([]int{0, 7, 1100, 1200}).Draw(t, "size"), rapid.Uint16Range(1, 2).Draw(t, "port")
				flags |= rapid.SampledFrom([]header.TCPFlags{0, header.TCPFlagPsh, header.TCPFlagFin}).Draw(t, "flags")
				sequence += rapid.IntRange(0, 1).Draw(t, "gap")
			}
			packet := udp(address, port, bytes.Repeat([]byte{byte(i)}, size))
			if useTCP {
				packet = tcp(address, port, sequence, flags, bytes.Repeat([]byte{byte(i)}, size))
			}
			if odd && rapid.Bool().Draw(t, "damaged") {
				packet[len(packet)-1]++ // which must not come out with a good checksum
			}
			packets, sequence = append(packets, numbered(packet, i)), sequence+size
		}
		out, writes := throughKernel(t, packets)
		if !slices.EqualFunc(out, packets, bytes.Equal) {
			t.Fatal("the packets have changed")
		}
		if regular && writes > 2 {
			t.Fatalf("%d packets of one run took %d writes", len(packets), writes)
		}
	})
}

func TestADamagedIPv4HeaderIsRefused(t *testing.T) {
	packets := [][]byte{numbered(udp(addresses[0], 1, []byte("ab")), 0), numbered(udp(addresses[0], 1, []byte("cd")), 1)}
	run := Join(packets, true, new(Scratch))
	for h, intact := range map[Header][]byte{{}: packets[0], run.Header: append(slices.Clone(run.Headers), "abcd"...)} {
		for name, flip := range map[string]struct {
			at   int
			bits byte
		}{"nothing": {}, "TTL": {8, 2}, "checksum": {10, 1}, "a long header": {0, 0x0a}, "a short header": {0, 0x05}} {
			var list stack.PacketBufferList
			packet := slices.Clone(intact)
			packet[flip.at] ^= flip.bits
			if ok := Split(&list, h, packet); ok != (flip.bits == 0) || ok != (list.Len() > 0) {
				t.Errorf("%+v, %s: accepted: %v, as %d packets", h, name, ok, list.Len())
			}
			list.Reset()
		}
	}
}

func FuzzSplit(f *testing.F) {
	for _, address := range addresses {
		run := Join([][]byte{numbered(udp(address, 1, []byte("ab")), 0), numbered(udp(address, 1, []byte("cd")), 1)}, true, new(Scratch))
		frame := make([]byte, HeaderLen)
		run.Header.Put(frame, 0)
		f.Add(append(append(frame, run.Headers...), "abcd"...))
		f.Add(append([]byte{1, 1, 0, 0, 2, 0, 20, 0, 16, 0}, tcp(address, 1, 0, header.TCPFlagAck, []byte("abcd"))...))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < HeaderLen {
			return
		}
		Join([][]byte{frame, frame}, true, new(Scratch))
		var list stack.PacketBufferList
		defer list.Reset()
		if ok := Split(&list, ParseHeader(frame, 0), bytes.Clone(frame[HeaderLen:])); ok != (list.Len() > 0) || list.Len() > maxSplit {
			t.Fatalf("Split says %v, and gave %d packets", ok, list.Len())
		}
	})
}

//go:build interop

package interop

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// The dissector must read a shim as the gateway's own parser does. The samples are real shims with
// every option on, cut short at every length, with each next protocol, and with each bit flipped.
func TestDissectorReadsWhatTheGatewayReads(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	l.berlin.Set("trail", "true").Set("delete_used", "true").Set("streams", `[{group: 239.0.0.0/8, protect: true}, {group: "ff05::/16", protect: true}]`)
	frankfurt, _ := l.capture(20, 4)

	var packets [][]byte
	var wanted []frame
	for _, packet := range frankfurt.readPackets(captureFile) {
		shim, flow, drop := ibfproto.Parse(packet)
		if drop != ibfproto.Accept || shimFields(shim)["ibfgw.flags"] != "0x07" {
			t.Fatalf("%x has no shim with every flag: %v", packet, drop)
		}
		headerLen := 40
		if flow.Source.Is4() {
			headerLen = 20
		}
		for _, rest := range damage(packet[headerLen:], len(shim)) {
			packets, wanted = append(packets, withPayload(packet[:headerLen], rest)), append(wanted, shimFields(rest))
		}
	}
	frankfurt.writePackets("damaged.pcap", packets)

	frames := frankfurt.dissect("damaged.pcap", append(slices.Collect(maps.Keys(wanted[0])), "frame.protocols")...)
	if len(frames) != len(wanted) {
		t.Fatalf("tshark finds %d packets of %d", len(frames), len(wanted))
	}
	verdicts := map[string]bool{}
	for i, want := range wanted {
		if frankfurt.expect(hex.EncodeToString(packets[i]), frames[i], want); t.Failed() {
			return
		}
		verdicts[want["ibfgw.malformed"]+"/"+want["ibfgw.unknown_version"]] = true
	}
	for _, chain := range []string{":ip:ibfgw:icmp", ":ip:ibfgw:tcp", ":ipv6:ibfgw:icmpv6", ":ipv6:ibfgw:tcp"} {
		if !slices.ContainsFunc(frames, func(f frame) bool { return strings.Contains(f["frame.protocols"], chain) }) {
			t.Errorf("no packet is dissected as %s", chain)
		}
	}
	if len(verdicts) != 3 {
		t.Errorf("the samples should be sound, malformed and unknown, but are only %v", verdicts)
	}
}

// damage returns the payload itself, and then its variants.
func damage(payload []byte, shimLen int) [][]byte {
	variants := [][]byte{payload}
	for length := 1; length < len(payload); length++ {
		variants = append(variants, payload[:length])
	}
	for protocol := range byte(ibfproto.ProtocolNumber) {
		variants = append(variants, slices.Concat(payload[:1], []byte{protocol}, payload[2:]))
	}
	for i := range shimLen {
		for bit := range 8 {
			flipped := slices.Clone(payload)
			flipped[i] ^= 1 << bit
			variants = append(variants, flipped)
		}
	}
	return variants
}

func withPayload(header, payload []byte) []byte {
	packet := slices.Concat(header, payload)
	if header[0]>>4 == 4 {
		binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)))
	} else {
		binary.BigEndian.PutUint16(packet[4:], uint16(len(payload)))
	}
	return packet
}

// shimFields returns what the dissector should make of the bytes after an IP header.
func shimFields(b []byte) frame {
	want := frame{"ibfgw.malformed": "", "ibfgw.unknown_version": "", "ibfgw.version": fmt.Sprint(b[0] >> 4), "ibfgw.origin": ""}
	shim, drop := ibfproto.ParseShim(b)
	if drop != ibfproto.Accept {
		want["ibfgw."+string(drop)] = "1"
		return want
	}
	stamp, deletable := binary.BigEndian.Uint16(shim[10:]), shim[0]>>1&1
	maps.Copy(want, frame{
		"ibfgw.flags": fmt.Sprintf("0x%02x", shim[0]&0x0f), "ibfgw.flags.trail": fmt.Sprint(shim[0] & 1), "ibfgw.flags.deletable": fmt.Sprint(deletable),
		"ibfgw.next_protocol": fmt.Sprint(shim.NextProtocol()), "ibfgw.hop_limit": fmt.Sprint(shim.HopLimit()),
		"ibfgw.flow_tag": fmt.Sprintf("0x%02x", shim[3]), "ibfgw.origin": shim.Origin().String(), "ibfgw.length": fmt.Sprint(len(shim)),
		"ibfgw.generation": fmt.Sprint(stamp >> 12), "ibfgw.period": fmt.Sprint(stamp & 0xfff), "ibfgw.trail": "", "ibfgw.route.regions": "",
	})
	want["ibfgw.flags.numbered"] = fmt.Sprint(shim[0] >> 2 & 1)
	number := shim.Number()
	for name, value := range map[string]uint32{"series": number.Series, "layout": uint32(number.Layout), "second": map[bool]uint32{true: 1}[number.Second], "count": number.Count} {
		if want["ibfgw.number."+name] = ""; shim.Numbered() {
			want["ibfgw.number."+name] = fmt.Sprint(value)
		}
	}
	sections := map[string]ibfproto.Section{"route": shim.Route(), "credential": shim.Credential()}
	if trail, ok := shim.Trail(); ok {
		sections["trail"] = trail
	}
	for name, s := range sections {
		maps.Copy(want, filterFields(name, gateway.FilterStatus{
			Bits: 8 * len(s.Bits), K: s.K, Candidate: s.Candidate, Fill: s.Filter().Fill(), Hex: hex.EncodeToString(s.Bits),
		}))
	}
	if route := shim.Route().Bits; deletable == 1 {
		bits := 8 * len(route)
		filter := bloom.ViewDeletable(route, bits, bits/8)
		want["ibfgw.route.fill"], want["ibfgw.route.regions"] = formatFill(filter.Fill()), hex.EncodeToString(route[filter.Len()/8:])
	}
	return want
}

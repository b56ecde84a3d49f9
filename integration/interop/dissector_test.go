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
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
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

func TestDissectorShowsWhatASealLeavesReadable(t *testing.T) {
	t.Parallel()
	const families, links, udpRest = 2, 2, 4 // UDP's length and checksum are encrypted
	for size, fragments := range map[int]int{200: 1, 3000: 3} {
		t.Run(fmt.Sprint(size, " bytes"), func(t *testing.T) {
			t.Parallel()
			l := newLine(t)
			l.berlin.Set("streams", `[{group: 239.0.0.0/8, seal: true}, {group: "ff05::/16", seal: true}]`)
			frankfurt, _ := l.capture(size, families*fragments*links)
			packets := frankfurt.readPackets(captureFile)
			frames := frankfurt.dissect(captureFile, append(slices.Collect(maps.Keys(sealFields(make([]byte, 64), 0))),
				"ibfgw.sealed.srcport", "ibfgw.sealed.dstport", "ibfgw.encrypted", "udp.port", "_ws.col.Destination")...)
			encrypted, withPorts := 0, 0
			for i, f := range frames {
				length := len(f["ibfgw.encrypted"]) / 2
				_, flow, _ := ibfproto.Parse(packets[i])
				want := sealFields(packets[i], length)
				maps.Copy(want, frame{"udp.port": "", "_ws.col.Destination": flow.Destination.String()})
				if encrypted += length; f["ibfgw.sealed.srcport"] != "" {
					withPorts, want["ibfgw.sealed.dstport"] = withPorts+1, fmt.Sprint(group4.Port())
				}
				frankfurt.expect(fmt.Sprint("packet ", i+1), f, want)
			}
			if withPorts != families*links || encrypted != withPorts*(udpRest+size) {
				t.Errorf("%d packets show ports, and %d bytes are encrypted", withPorts, encrypted)
			}
			expectSoundWhenCutShort(frankfurt, packets, "ibfgw.sealed")
		})
	}
}

// sealFields reads a sealed packet from its end, where the dissector comes from the start.
func sealFields(packet []byte, encrypted int) frame {
	const stampLen, tagLen = 11, 16
	tag := packet[len(packet)-tagLen:]
	stamp := packet[len(packet)-tagLen-encrypted-stampLen:]
	return frame{
		"ibfgw.sealed.serial": fmt.Sprint(binary.BigEndian.Uint32(stamp)), "ibfgw.sealed.lane": fmt.Sprint(stamp[4]),
		"ibfgw.sealed.count": fmt.Sprint(binary.BigEndian.Uint64(stamp[2:]) & (1<<40 - 1)),
		"ibfgw.sealed.ttl":   "1", "ibfgw.tag": hex.EncodeToString(tag),
	}
}

func TestDissectorShowsTheDatagramsOnADetour(t *testing.T) {
	t.Parallel()
	const rate, headerLen, tagLen = 200, 16, 16
	l := lab.New(t)
	wires := l.Switch()
	sites := wires.Ring(3, lab.IPv4, 10, testline.Conditions{})
	l.Set("repair", "10s")
	l.Set("link_timeout", "1m")
	l.Start()
	origin, member, bypass := sites[0], sites[1], on(sites[2])
	stream := origin.Watch(group4, member, rate)
	wires.CutBoth(origin.Host, member.Host)
	origin.AwaitCarrier(member, "detour")
	member.AwaitCarrier(origin, "detour")
	bypass.finish(bypass.shell(fmt.Sprint(strings.TrimSpace(recipe(t, "capture")), " --count ", 3*rate)))
	stream.ExpectWhole()

	packets := bypass.readPackets(captureFile)
	wanted, seen := make([]frame, len(packets)), map[string]bool{}
	for i, packet := range packets {
		shim, flow, _ := ibfproto.Parse(packet)
		datagram := packet[40+len(shim):]
		space, counter := datagram[8], binary.BigEndian.Uint64(datagram[8:])
		wanted[i] = frame{
			"ibfgw.detour":         map[string]string{"ff02::1bf0": "data", "ff02::1bf1": "probe"}[flow.Destination.String()],
			"ibfgw.detour.session": fmt.Sprintf("0x%x", datagram[:4]), "ibfgw.detour.key": fmt.Sprint(binary.BigEndian.Uint32(datagram[4:])),
			"ibfgw.detour.space": fmt.Sprint(space >> 6), "ibfgw.detour.dscp": "0", "ibfgw.detour.trial": "",
			"ibfgw.detour.count": fmt.Sprint(counter << 8 >> 8), "ibfgw.origin": shim.Origin().String(),
			"ibfgw.encrypted": hex.EncodeToString(datagram[headerLen : len(datagram)-tagLen]), "ibfgw.tag": hex.EncodeToString(datagram[len(datagram)-tagLen:]),
		}
		if space <= 1 {
			wanted[i]["ibfgw.detour.dscp"], wanted[i]["ibfgw.detour.trial"] = "", fmt.Sprint(space)
		}
		seen[wanted[i]["ibfgw.detour"]+" "+wanted[i]["ibfgw.detour.space"]] = true
	}
	frames := bypass.dissect(captureFile, slices.Collect(maps.Keys(wanted[0]))...)
	for i, want := range wanted {
		if bypass.expect(fmt.Sprint("packet ", i+1), frames[i], want); t.Failed() {
			return
		}
	}
	if !seen["probe 0"] || !seen["data 1"] || !seen["data 2"] {
		t.Errorf("the samples should be probes, reports and data, but are only %v", seen)
	}
	expectSoundWhenCutShort(bypass, packets[:1], "ibfgw.detour")
}

// expectSoundWhenCutShort checks that no length makes the script fail, and that only some show the field.
func expectSoundWhenCutShort(m *machine, packets [][]byte, field string) {
	m.TB.Helper()
	var short [][]byte
	for _, packet := range packets {
		headerLen := map[byte]int{4: 20, 6: 40}[packet[0]>>4]
		for length := headerLen + 1; length < min(len(packet), 160); length++ {
			short = append(short, withPayload(packet[:headerLen], packet[headerLen:length]))
		}
	}
	m.writePackets("short.pcap", short)
	frames := m.dissect("short.pcap", field)
	if frames[0][field] != "" || frames[len(frames)-1][field] == "" {
		m.TB.Errorf("%s is %q when the shim is cut, and %q when only the end is", field, frames[0][field], frames[len(frames)-1][field])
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

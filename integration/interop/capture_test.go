//go:build interop

package interop

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

var (
	group4 = netip.MustParseAddrPort("239.1.2.3:6000")
	group6 = netip.MustParseAddrPort("[ff05::1:3]:6000")
)

const captureFile = "frankfurt.pcapng"

// capture sends a datagram to each group from berlin to paris, and records that many packets in
// frankfurt. It returns the payloads in hex.
func (l *line) capture(size, packets int) (frankfurt *machine, payloads []string) {
	// A new period would give status another shim than the one that was captured.
	l.berlin.Set("key_period", "24h")
	l.Start()
	frankfurt = on(l.frankfurt)
	capture := frankfurt.shell(fmt.Sprint(strings.TrimSpace(recipe(l.TB, "capture")), " --count ", packets))
	capture.AwaitOutput("capturing")
	for _, group := range []netip.AddrPort{group4, group6} {
		receiver, sender := l.paris.Join("", group), l.berlin.Sender(group)
		l.berlin.AwaitMembers(group.Addr(), l.paris)
		sender.Size = size
		payload := sender.Next()
		_, err := sender.Conn.WriteToUDPAddrPort(payload, group)
		l.Must(err)
		receiver.AwaitNumber(sender, 0)
		payloads = append(payloads, hex.EncodeToString(payload))
	}
	frankfurt.finish(capture)
	capture.AwaitOutput(fmt.Sprintf("%d packets captured, 0 missed", packets))
	return frankfurt, payloads
}

func TestCaptureAndDissectorAgreeWithStatus(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	frankfurt, payloads := l.capture(200, 4)
	var status gateway.Status
	l.Must(json.Unmarshal([]byte(l.berlin.Output("status", "--json")), &status))

	var wanted []frame
	for i, group := range []netip.AddrPort{group4, group6} {
		at := slices.IndexFunc(status.Flows, func(f gateway.FlowStatus) bool { return f.Destination == group })
		if at < 0 {
			t.Fatalf("berlin has no flow to %v", group)
		}
		flow := status.Flows[at]
		inbound := frame{
			"frame.interface_name": "berlin", "frame.packet_flags_direction": "0x00000001",
			"ibfgw.version": "1", "ibfgw.flags": "0x00", "ibfgw.next_protocol": "17", "ibfgw.hop_limit": "2",
			"ibfgw.origin": status.ID, "ibfgw.length": strconv.Itoa(flow.Shims[0].Bytes), "ibfgw.trail": "",
			"udp.srcport": fmt.Sprint(flow.Source.Port()), "udp.dstport": fmt.Sprint(group.Port()),
			"udp.checksum.status": "1", "udp.payload": payloads[i],
		}
		maps.Copy(inbound, filterFields("route", flow.Shims[0].Route))
		maps.Copy(inbound, filterFields("credential", flow.Shims[0].Credential))
		outbound := maps.Clone(inbound)
		maps.Copy(outbound, frame{"frame.interface_name": "paris", "frame.packet_flags_direction": "0x00000002", "ibfgw.hop_limit": "1"})
		wanted = append(wanted, inbound, outbound)
	}
	frames := frankfurt.dissect(captureFile, slices.Collect(maps.Keys(wanted[0]))...)
	if len(frames) != len(wanted) {
		t.Fatalf("tshark finds %d packets", len(frames))
	}
	for i, want := range wanted {
		frankfurt.expect(fmt.Sprint("packet ", i+1), frames[i], want)
	}

	if summary := frankfurt.tshark(recipe(t, "dissect")); strings.Count(summary, "shim, origin "+status.ID) != len(wanted) {
		t.Errorf("the recipe shows:\n%s", summary)
	}
}

func filterFields(name string, filter gateway.FilterStatus) frame {
	prefix := "ibfgw." + name
	return frame{
		prefix: filter.Hex, prefix + ".bits": strconv.Itoa(filter.Bits), prefix + ".k": strconv.Itoa(filter.K),
		prefix + ".candidate": strconv.Itoa(filter.Candidate), prefix + ".fill": formatFill(filter.Fill),
	}
}

// formatFill rounds as tshark does.
func formatFill(fill float64) string { return strconv.FormatFloat(fill, 'g', 15, 64) }

func TestCaptureStreamsToAPipeUntilInterrupted(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	l.Start()
	capture := l.paris.Command("capture")
	capture.AwaitOutput("capturing")
	receiver := l.paris.Join("", group4)
	l.berlin.AwaitMembers(group4.Addr(), l.paris)
	l.berlin.Sender(group4).Deliver(1, receiver)
	capture.AwaitOutput(lab.Marker) // a reader sees the packet while the capture still runs
	capture.Signal(os.Interrupt)

	paris := on(l.paris)
	paris.write("piped.pcapng", paris.finish(capture))
	frames := paris.dissect("- < piped.pcapng", "frame.interface_name", "ibfgw.origin")
	if len(frames) != 1 {
		t.Fatalf("tshark finds %d packets", len(frames))
	}
	paris.expect("the packet", frames[0], frame{"frame.interface_name": "frankfurt", "ibfgw.origin": l.berlin.Status().ID})
}

func TestDissectorReassemblesFragments(t *testing.T) {
	t.Parallel()
	const families, fragments, links = 2, 3, 2
	l := newLine(t)
	frankfurt, payloads := l.capture(3000, families*fragments*links)
	frames := frankfurt.dissect(captureFile, "ibfgw.origin", "udp.payload", "udp.checksum.status")
	if len(frames) != families*fragments*links {
		t.Fatalf("tshark finds %d packets", len(frames))
	}
	var reassembled []string
	for i, f := range frames {
		want := frame{"ibfgw.origin": l.berlin.Status().ID}
		if f["udp.payload"] != "" {
			reassembled, want["udp.checksum.status"] = append(reassembled, f["udp.payload"]), "1"
		}
		frankfurt.expect(fmt.Sprint("packet ", i+1), f, want)
		if strings.Contains(f["_ws.expert.message"], "checksum") {
			t.Errorf("packet %d: %s", i+1, f["_ws.expert.message"])
		}
	}
	// How the two links' copies interleave decides whether Wireshark joins a datagram once or twice.
	if !slices.Equal(slices.Compact(reassembled), payloads) {
		t.Errorf("tshark reassembles %.40q, and not %.40q", reassembled, payloads)
	}
}

//go:build interop

package interop

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestMPEGTSCrossesThreeLossyHopsWithNoContinuityError(t *testing.T) {
	t.Parallel()
	l, sent, received := sendClipOverLossyHops(t, "10s") // a pause of the machine outlasts the default
	l.Await("every datagram has arrived", func() bool { return len(received.Others()) >= len(sent.Others()) })
	if count, errors := len(received.Others()), continuityErrors(received); count < 200 || errors > 0 {
		t.Errorf("%d continuity errors in %d datagrams", errors, count)
	}
}

func TestMPEGTSHasContinuityErrorsWithRepairOff(t *testing.T) {
	t.Parallel()
	_, sent, received := sendClipOverLossyHops(t, "off")
	if before, after := continuityErrors(sent), continuityErrors(received); before > 0 || after == 0 {
		t.Errorf("%d continuity errors at the origin, and %d at the member", before, after)
	}
}

// sendClipOverLossyHops returns once ffmpeg has ended, with a receiver beside it and one three hops away.
func sendClipOverLossyHops(t *testing.T, repair string) (l *lab.Lab, sent, received *lab.Receiver) {
	lab.NeedProgram(t, "ffmpeg", "ffmpeg")
	l = lab.New(t)
	wires := l.Switch()
	for _, name := range []string{"berlin", "frankfurt", "paris", "madrid"} {
		wires.Plug(l.UnpluggedSite(name).Set("link_timeout", "10s").Set("repair", repair))
	}
	sites := l.Sites()
	for i, next := range sites[1:] {
		next.Dials(sites[i])
	}
	l.Start()
	group, origin, member := netip.MustParseAddrPort("239.1.2.3:5000"), sites[0], sites[3]
	sent, received = origin.Join("", group), member.Join("", group)
	origin.AwaitMembers(group.Addr(), origin, member)
	for i, next := range sites[1:] {
		wires.ShapeBoth(sites[i].Host, next.Host, testline.Conditions{Delay: 10 * time.Millisecond, Loss: 0.02})
	}
	studio := on(origin)
	studio.run("ffmpeg-clip")
	studio.run("ffmpeg-send")
	return l, sent, received
}

// continuityErrors counts the TS packets whose counter does not follow their PID's last (ISO/IEC 13818-1, 2.4.3.3).
func continuityErrors(r *lab.Receiver) (errors int) {
	const packetLen, syncByte, nullPID, hasPayload = 188, 0x47, 0x1fff, 0x10
	counters := map[uint16]byte{}
	for packet := range slices.Chunk([]byte(strings.Join(r.Others(), "")), packetLen) {
		if len(packet) < packetLen || packet[0] != syncByte {
			errors++
			continue
		}
		pid, counter := binary.BigEndian.Uint16(packet[1:])&nullPID, packet[3]%16
		if pid == nullPID || packet[3]&hasPayload == 0 {
			continue
		}
		if last, known := counters[pid]; known && counter != (last+1)%16 {
			errors++
		}
		counters[pid] = counter
	}
	return errors
}

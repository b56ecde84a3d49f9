package userspace

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func TestASocketThatIsNotReadHoldsABoundedNumberOfDatagrams(t *testing.T) {
	const sent = 3 * maxBacklog
	group := netip.MustParseAddrPort("239.1.2.3:5000")
	for _, size := range []int{0, 1, 1200} {
		h, err := New(1400, []netip.Prefix{netip.MustParsePrefix("198.18.0.1/24")}, func(netip.Addr, interest.Filter) {})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(h.Close)
		idle, err := h.ListenGroup(group, nil)
		if err != nil {
			t.Fatal(err)
		}
		busy, err := h.ListenGroup(group, nil)
		if err != nil {
			t.Fatal(err)
		}
		var batch stack.PacketBufferList
		batch.PushBack(endpoint.Copy(testpacket.UDP(netip.MustParseAddrPort("198.18.0.2:1"), group, make([]byte, size))))
		t.Cleanup(batch.Reset)
		// A datagram that is missing ends the test, and does not hang it.
		deadline, buffer := time.Now().Add(2*time.Minute), make([]byte, 1500)
		if err := errors.Join(idle.SetReadDeadline(deadline), busy.SetReadDeadline(deadline)); err != nil {
			t.Fatal(err)
		}
		for range sent {
			if _, err := h.Link().WritePackets(batch); err != nil {
				t.Fatal(err)
			}
			if _, _, err := busy.ReadFrom(buffer); err != nil {
				t.Fatal(err)
			}
		}
		held := sent - h.Overflows()
		if held == 0 || held > maxBacklog+trimInterval {
			t.Errorf("it holds %d datagrams of %d bytes", held, size)
		}
		for range held {
			if _, _, err := idle.ReadFrom(buffer); err != nil {
				t.Fatalf("a datagram of %d bytes is neither held nor counted: %v", size, err)
			}
		}
	}
}

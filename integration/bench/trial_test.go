//go:build bench

package bench

import (
	"math"
	"runtime"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/bench/load"
)

// What kernel VXLAN puts on the wire is known beforehand, so it can check the accounting.
func TestAccountingAgainstKernelVXLAN(t *testing.T) {
	const headers = 2*(14+20+8) + 8 // Ethernet, IP and UDP twice, and VXLAN
	n := multicastNetwork(t, vxlan)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got := n.trial(load.Offer{Size: bigDatagram, Rate: 10_000, Length: 500 * time.Millisecond})
	runtime.ReadMemStats(&after)

	oneCopy := float64(bigDatagram+headers) / bigDatagram
	if want := oneCopy * float64(len(n.sites)-1); math.Abs(got.Uplink/want-1) > 0.005 {
		t.Errorf("the uplink carried %.3f times the payload, want %.3f", got.Uplink, want)
	}
	if math.Abs(got.Bystander/oneCopy-1) > 0.005 {
		t.Errorf("a bystander got %.3f times the payload, want %.3f", got.Bystander, oneCopy)
	}
	if allocations := int(after.Mallocs - before.Mallocs); allocations > got.Sent/4 {
		t.Errorf("%d allocations for %d datagrams", allocations, got.Sent)
	}
}

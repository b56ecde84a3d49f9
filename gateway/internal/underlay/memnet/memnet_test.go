package memnet

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

const (
	ms = time.Millisecond
	// With IPv4 and UDP headers a payload makes a packet, which takes 1 ms at rate.
	payload, packet = 972, 1000
	rate            = 8_000_000
)

func listen(n *Network, address string) *Host {
	return n.Listen(netip.AddrPortFrom(netip.MustParseAddr(address), 1))
}

// pair returns two hosts, with that path from the first to the second.
func pair(path Path) (from, to *Host) {
	n := New()
	from, to = listen(n, "192.0.2.1"), listen(n, "192.0.2.2")
	n.SetPath(from.Addr().Addr(), to.Addr().Addr(), path)
	return from, to
}

func numbered(to *Host, count int) (datagrams []underlay.Datagram) {
	for i := range uint16(count) {
		datagrams = append(datagrams, underlay.Datagram{Remote: to.Addr(), Payload: make([]byte, payload)})
		binary.BigEndian.PutUint16(datagrams[i].Payload, i)
	}
	return datagrams
}

// drain returns what arrives within a minute, and how long from now each took. It closes the host.
func drain(h *Host) (numbers []int, after []time.Duration) {
	time.AfterFunc(time.Minute, h.close)
	for start := time.Now(); ; {
		datagrams, _, err := h.Receive(0, time.Time{})
		if err != nil {
			return numbers, after
		}
		for _, d := range datagrams {
			numbers, after = append(numbers, int(binary.BigEndian.Uint16(d.Payload))), append(after, time.Since(start))
		}
	}
}

func TestARateCountsHeaders(t *testing.T) {
	for _, test := range []struct {
		from, to string
		each     time.Duration
	}{{"192.0.2.1", "192.0.2.2", ms}, {"2001:db8::1", "2001:db8::2", 1020 * time.Microsecond}} {
		synctest.Test(t, func(t *testing.T) {
			n := New()
			from, to := listen(n, test.from), listen(n, test.to)
			n.SetPath(from.Addr().Addr(), to.Addr().Addr(), Path{Delay: 5 * ms, Rate: rate, Queue: 3500})
			from.Outlet().Send(numbered(to, 10))
			numbers, after := drain(to)
			want := []time.Duration{5*ms + test.each, 5*ms + 2*test.each, 5*ms + 3*test.each}
			if !slices.Equal(numbers, []int{0, 1, 2}) || !slices.Equal(after, want) {
				t.Errorf("%s got %v after %v, want the first three after %v", test.to, numbers, after, want)
			}
		})
	}
}

func TestASeedReplaysLossAndJitter(t *testing.T) {
	run := func(seed uint64, otherTraffic int) (numbers []int) {
		synctest.Test(t, func(*testing.T) {
			path := Path{Loss: 0.2, LossRun: 5, Jitter: 10 * ms}
			from, to := pair(path)
			from.network.Seed(seed)
			from.network.SetPath(to.Addr().Addr(), from.Addr().Addr(), path)
			to.Outlet().Send(numbered(from, otherTraffic))
			from.Outlet().Send(numbered(to, 4000))
			numbers, _ = drain(to)
		})
		return numbers
	}
	first := run(1, 0)
	if !slices.Equal(first, run(1, 100)) || slices.Equal(first, run(2, 0)) {
		t.Error("what arrives does not follow from the seed alone")
	}
	if slices.IsSorted(first) {
		t.Error("nothing was reordered")
	}
	slices.Sort(first)
	runs := 0
	for i, number := range first[1:] {
		if number != first[i]+1 {
			runs++
		}
	}
	if lost := 4000 - len(first); lost < 600 || lost > 1000 || lost < 4*runs || lost > 6*runs {
		t.Errorf("%d were lost in %d runs, want about 800 in 160", lost, runs)
	}
}

func TestOnlyAQueueInTheHostFillsASendBuffer(t *testing.T) {
	const fit = underlay.SocketBuffer/packet + 1
	for name, test := range map[string]struct {
		path                     Path
		failed, waiting, arrived int
	}{
		"in the network":          {Path{Rate: rate, Queue: 3000 * packet}, 0, 0, 2500},
		"in the host":             {Path{Rate: rate, Queue: 3000 * packet, QueueInHost: true}, 2500 - fit, fit, fit},
		"before a cut":            {Path{Rate: rate, Queue: 3000 * packet, QueueInHost: true, Cut: true}, 2500 - fit, fit, 0},
		"shorter than the buffer": {Path{Rate: rate, Queue: 4 * packet, QueueInHost: true}, 0, 4, 4},
	} {
		synctest.Test(t, func(t *testing.T) {
			from, to := pair(test.path)
			outlet := from.Outlet()
			failed := outlet.Send(numbered(to, 2500))
			if waiting, _ := outlet.Waiting(); failed != test.failed || waiting != test.waiting*packet {
				t.Errorf("%s: %d failed, and %d bytes wait", name, failed, waiting)
			}
			if waiting, _ := from.Outlet().Waiting(); waiting != 0 {
				t.Errorf("%s: %d bytes wait at another outlet", name, waiting)
			}
			numbers, _ := drain(to)
			if waiting, _ := outlet.Waiting(); len(numbers) != test.arrived || waiting != 0 {
				t.Errorf("%s: %d arrived, and %d bytes still wait", name, len(numbers), waiting)
			}
		})
	}
}

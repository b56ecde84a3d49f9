package gateway

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const ms = time.Millisecond

// stream is numbered datagrams at a steady pace.
type stream struct {
	group           netip.AddrPort
	size, burst     int
	interval, lasts time.Duration
}

func (s stream) count() int { return int(s.lasts/s.interval) * max(s.burst, 1) }

// play returns when the stream has been sent.
func (n *node) play(s stream) {
	local := netip.IPv4Unspecified()
	if s.group.Addr().Is6() {
		local = netip.IPv6Unspecified()
	}
	conn, err := n.ListenPacket(netip.AddrPortFrom(local, 0))
	if err != nil {
		n.world.t.Error(err)
		return
	}
	defer func() { _ = conn.Close() }()
	payload, to := make([]byte, max(s.size, 12)), net.UDPAddrFromAddrPort(s.group)
	for number := range s.count() {
		binary.BigEndian.PutUint32(payload, uint32(number))
		binary.BigEndian.PutUint64(payload[4:], uint64(time.Now().UnixNano()))
		if _, err := conn.WriteTo(payload, to); err != nil {
			n.world.t.Error(err)
			return
		}
		if (number+1)%max(s.burst, 1) == 0 {
			time.Sleep(s.interval)
		}
	}
}

// viewer is a member that judges a stream.
type viewer struct {
	mu       sync.Mutex
	numbers  []int
	delays   []time.Duration
	lastCame time.Time
	gap      time.Duration
}

func (n *node) view(group netip.AddrPort) *viewer {
	n.world.t.Helper()
	conn, err := n.ListenGroup(group)
	n.world.must(err)
	v := new(viewer)
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			if _, _, err := conn.ReadFrom(buffer); err != nil {
				return
			}
			v.mu.Lock()
			if len(v.numbers) > 0 {
				v.gap = max(v.gap, time.Since(v.lastCame))
			}
			v.numbers, v.lastCame = append(v.numbers, int(binary.BigEndian.Uint32(buffer))), time.Now()
			v.delays = append(v.delays, time.Since(time.Unix(0, int64(binary.BigEndian.Uint64(buffer[4:])))))
			v.mu.Unlock()
		}
	}()
	return v
}

// verdict is what a viewer made of a stream.
type verdict struct {
	Lost, Twice, Disordered int // a duplicate is out of order too
	P99, Gap                time.Duration
}

func (v verdict) whole() bool { return v.Lost == 0 && v.Disordered == 0 }

// judge waits for stragglers, and forgets the stream.
func (v *viewer) judge(s stream) verdict {
	time.Sleep(time.Second)
	v.mu.Lock()
	defer v.mu.Unlock()
	result := verdict{Lost: s.count() - len(slices.Compact(slices.Sorted(slices.Values(v.numbers)))), Gap: v.gap}
	result.Twice = len(v.numbers) + result.Lost - s.count()
	for i := 1; i < len(v.numbers); i++ {
		if v.numbers[i] <= v.numbers[i-1] {
			result.Disordered++
		}
	}
	if slices.Sort(v.delays); len(v.delays) > 0 {
		result.P99 = v.delays[len(v.delays)*99/100]
	}
	v.numbers, v.delays, v.gap = nil, nil, 0
	return result
}

package lab

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestMain(m *testing.M) { Main(m) }

// switched is three hosts on a switch. Its tests send no more at once than any socket's buffer holds,
// and bound times only from below, so that a busy machine cannot fail them.
type switched struct {
	*Lab
	*Switch
	a, b, c *Host
	numbers map[*Host]int
}

const (
	overIPv4, overIPv6 = "192.0.2.%d:5000", "[2001:db8::%d]:5000"
	headers4           = 28
)

func newSwitched(tb testing.TB) *switched {
	l := New(tb)
	s := &switched{Lab: l, Switch: l.Switch(), a: l.Host("a"), b: l.Host("b"), c: l.Host("c"), numbers: map[*Host]int{}}
	for i, h := range []*Host{s.a, s.b, s.c} {
		s.numbers[h] = i + 1
		s.Attach(h, "eth0", fmt.Sprintf("192.0.2.%d/24", i+1), fmt.Sprintf("2001:db8::%d/64", i+1))
	}
	return s
}

// flow returns sockets between which one datagram, number 0, has passed.
func (s *switched) flow(from, to *Host, family string) (*Sender, *Receiver) {
	address := netip.MustParseAddrPort(fmt.Sprintf(family, s.numbers[to]))
	sender, receiver := from.Sender(address), to.Listen(address)
	sender.Deliver(1, receiver)
	return sender, receiver
}

// send returns once the switch has taken the datagrams.
func (s *switched) send(sender *Sender, to *Host, count int) {
	before := s.Counts(sender.host, to)
	sender.Send(count)
	s.Await("the switch has the frames", func() bool { return s.Counts(sender.host, to).Since(before).Offered.Frames == count })
}

func numbers(arrivals []Arrival) (numbers []int) {
	for _, arrival := range arrivals {
		numbers = append(numbers, arrival.Number)
	}
	return numbers
}

func TestSwitchCarriesAndCountsEveryFrameInOrder(t *testing.T) {
	s := newSwitched(t)
	for family, headers := range map[string]int{overIPv4: headers4, overIPv6: 48} {
		sender, receiver := s.flow(s.a, s.b, family)
		before := s.Counts(s.a, s.b)
		sender.Deliver(1000, receiver)
		all := Traffic{1000, 1000 * (sender.Size + headers)}
		if got := s.Counts(s.a, s.b).Since(before); got != (Counts{all, all}) {
			t.Errorf("counted %+v, want %+v", got, all)
		}
	}
	if back, aside := s.Counts(s.b, s.a), s.Counts(s.a, s.c); back != (Counts{}) || aside != (Counts{}) {
		t.Errorf("counted %+v back and %+v to a third host", back, aside)
	}
}

func TestSwitchSeesTheSegmentsOfABatch(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	raw, err := sender.Conn.SyscallConn()
	s.Must(err)
	s.Must(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, sender.Size) }))
	s.Must(err)
	_, err = sender.Conn.WriteToUDPAddrPort(slices.Concat(sender.Next(), sender.Next(), sender.Next()), sender.to)
	s.Must(err)
	receiver.AwaitNumber(sender, 3)
	if got := s.Counts(s.a, s.b).Offered; got != (Traffic{4, 4 * (sender.Size + headers4)}) {
		t.Errorf("counted %+v", got)
	}
}

func TestSwitchDelaysOneDirection(t *testing.T) {
	s := newSwitched(t)
	held, heldAt := s.flow(s.b, s.a, overIPv4)
	s.Shape(s.b, s.a, testline.Conditions{Delay: time.Hour})
	s.send(held, s.a, 1)

	sender, receiver := s.flow(s.a, s.b, overIPv4)
	s.Shape(s.a, s.b, testline.Conditions{Delay: 30 * ms})
	start := time.Now()
	got := receiver.Summary(sender.Pace(Pace{Rate: 1000, Count: 100, Burst: 10}), Patience)
	if got.Sent != 100 || got.Lost+got.Duplicated+got.Reordered != 0 || got.Median < 30*ms || time.Since(start) < 120*ms {
		t.Errorf("got %+v in %v", got, time.Since(start))
	}
	heldAt.ExpectRun(held, 0, 1)
}

func TestSwitchKeepsOrderUnlessItJitters(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	for _, delay := range []time.Duration{100 * ms, 0} {
		s.Shape(s.a, s.b, testline.Conditions{Delay: delay})
		s.send(sender, s.b, 20)
	}
	receiver.AwaitNumber(sender, 40)
	receiver.ExpectRun(sender, 0, 41)

	s.Shape(s.a, s.b, testline.Conditions{Jitter: 200 * ms})
	if got := receiver.Summary(sender.Pace(Pace{Rate: 1, Count: 100, Burst: 100}), Patience); got.Lost != 0 || got.Reordered == 0 {
		t.Errorf("with jitter, got %+v", got)
	}
}

func TestSwitchLosesItsShare(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	for range 20 {
		s.Shape(s.a, s.b, testline.Conditions{Loss: 0.25})
		s.send(sender, s.b, 100)
		s.Shape(s.a, s.b, testline.Conditions{})
		sender.Deliver(1, receiver)
	}
	// The bounds are seven standard deviations from 500.
	counts := s.Counts(s.a, s.b)
	if lost := sender.Sent() - len(receiver.From(sender)); lost < 365 || lost > 635 || lost != counts.Offered.Frames-counts.Delivered.Frames {
		t.Errorf("%d of 2000 were lost, and it counted %+v", lost, counts)
	}
}

func TestSwitchQueuesForItsRate(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	const each = 20 * ms
	size := sender.Size + headers4
	s.Shape(s.a, s.b, testline.Conditions{Rate: 8 * size * int(time.Second/each), Queue: 5 * size})
	start := time.Now()
	s.send(sender, s.b, 100)
	room := 5 + int(time.Since(start)/each)
	s.Shape(s.a, s.b, testline.Conditions{})
	sender.Deliver(1, receiver)
	got := receiver.From(sender)
	if passed := len(got) - 2; passed < 5 || passed > room || got[5].At.Sub(start) < 5*each {
		t.Errorf("got %v with room for %d, in %v", numbers(got), room, time.Since(start))
	}
}

func TestSwitchFindsNeighboursAcrossAnOutage(t *testing.T) {
	for _, family := range []string{overIPv4, overIPv6} {
		s := newSwitched(t)
		heal := s.CutBoth(s.a, s.b)
		address := netip.MustParseAddrPort(fmt.Sprintf(family, s.numbers[s.b]))
		sender, receiver := s.a.Sender(address), s.b.Listen(address)
		s.Shape(s.a, s.b, testline.Conditions{Delay: ms}) // which does not end the outage
		s.send(sender, s.b, 3)                            // a host sends them only to a neighbour that has answered
		s.flow(s.a, s.c, family)
		heal()
		sender.Deliver(1, receiver)
		if got := numbers(receiver.From(sender)); !slices.Equal(got, []int{3}) {
			t.Errorf("got %v", got)
		}
	}
}

func TestSwitchFiltersDropAndHold(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	stopped := map[uint32]*Frame{}
	remove := s.AddFilter(func(f *Frame) bool {
		if f.From != s.a || f.To != s.b || !f.IsUDP() {
			t.Errorf("saw %+v", f.Flow)
		}
		number := binary.BigEndian.Uint32(f.Bytes[headers4+4:])
		if number <= 3 {
			stopped[number] = f
		} else if number == 4 {
			s.Release(stopped[2])
		}
		return number > 3
	})
	s.send(sender, s.b, 5)
	remove()
	s.Release(stopped[3])
	s.Await("all but the first have come", func() bool { return len(receiver.From(sender)) == 5 })
	if got := numbers(receiver.From(sender)); !slices.Equal(got, []int{0, 4, 2, 5, 3}) {
		t.Errorf("got %v", got)
	}
}

func TestSwitchOutlivesAnInterface(t *testing.T) {
	s := newSwitched(t)
	s.Must(s.c.Netlink.LinkDel(s.c.Link("eth0")))
	s.flow(s.a, s.b, overIPv4)
	s.Await("the switch no longer polls it", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.ports[2].deleted
	})
}

func TestAPacedStreamStops(t *testing.T) {
	s := newSwitched(t)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	stream := sender.Pace(Pace{Rate: 1, Count: 1000, Burst: 100})
	receiver.AwaitNumber(sender, 100)
	if stream.Ended() {
		t.Error("it ended by itself")
	}
	stream.Stop()
	if got := receiver.Summary(stream, Patience); !stream.Ended() || got.Sent != 100 || got.Lost != 0 {
		t.Errorf("got %+v", got)
	}
}

// BenchmarkSwitch reports what the switch and two sockets add to a delay, at 10,000 frames a second.
func BenchmarkSwitch(b *testing.B) {
	const delay = 10 * ms
	s := newSwitched(b)
	sender, receiver := s.flow(s.a, s.b, overIPv4)
	sender.Size = 1200
	s.Shape(s.a, s.b, testline.Conditions{Delay: delay})
	cpu := func() time.Duration {
		var used unix.Timespec
		s.Must(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used))
		return time.Duration(used.Nano())
	}
	b.ResetTimer()
	before := cpu()
	got := receiver.Summary(sender.Pace(Pace{Rate: 10_000, Count: b.N}), time.Second)
	b.ReportMetric(float64((cpu()-before).Microseconds())/float64(b.N), "CPU-µs/frame")
	b.ReportMetric(float64((got.Median - delay).Microseconds()), "median-µs-late")
	b.ReportMetric(float64((got.P99 - delay).Microseconds()), "p99-µs-late")
	if got.Lost+got.Duplicated+got.Reordered != 0 {
		b.Errorf("got %+v", got)
	}
}

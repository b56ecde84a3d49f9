package queue

import (
	"encoding/binary"
	"math"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
)

const ms, served = time.Millisecond, 10 * time.Second

// source is a flow at a steady rate, and what became of it.
type source struct {
	parcel.Label
	size, perSecond int

	sent, got, last int
	longest         time.Duration
}

func (s *source) megabits() float64 { return float64(s.got*s.size*8) / served.Seconds() / 1e6 }

// serve runs the sources through a queue and a bucket of 8 Mbit/s.
func serve(t *testing.T, sources ...*source) *Queue {
	store, began := parcel.NewStore(64<<20), time.Unix(1e9, 0)
	q := New(store)
	var bucket Bucket
	bucket.SetRate(8e6)
	for elapsed := time.Duration(0); elapsed < served; elapsed += ms {
		now := began.Add(elapsed)
		for i, s := range sources {
			for ; s.sent < int(elapsed.Seconds()*float64(s.perSecond)); s.sent++ {
				s.Flow = uint32(i)
				packet := parcel.Packet{Bytes: make([]byte, s.size), Label: s.Label}
				binary.BigEndian.PutUint64(packet.Bytes, uint64(elapsed))
				binary.BigEndian.PutUint32(packet.Bytes[8:], uint32(s.sent+1))
				q.Push(&packet, now)
				packet.Release()
			}
		}
		for q.Next(now) != Empty && bucket.Room(now) > 0 {
			packet := q.Pop(now)
			s, number := sources[packet.Flow], int(binary.BigEndian.Uint32(packet.Bytes[8:]))
			if number <= s.last {
				t.Fatalf("packet %d of flow %d came after %d", number, packet.Flow, s.last)
			}
			s.got, s.last, s.longest = s.got+1, number, max(s.longest, elapsed-time.Duration(binary.BigEndian.Uint64(packet.Bytes)))
			bucket.Charge(now, len(packet.Bytes))
			packet.Release()
		}
		if store.Used() > MaxBytes+2048 {
			t.Fatalf("%d bytes wait", store.Used())
		}
	}
	missing := -q.Clear()
	for _, s := range sources {
		missing += s.sent - s.got
	}
	if uint64(missing) != q.Stats.Dropped || store.Used() != 0 {
		t.Errorf("%d packets are missing and %d counted; %d bytes stay kept", missing, q.Stats.Dropped, store.Used())
	}
	return q
}

func TestASparseFlowPassesAFatOneWhichGetsTheRest(t *testing.T) {
	for _, flood := range []int{2200, 100_000} { // the queue is bounded by time, and by bytes
		fat, sparse := &source{size: 1200, perSecond: flood}, &source{size: 100, perSecond: 100}
		q := serve(t, fat, sparse)
		if sparse.got < sparse.sent-1 || sparse.longest > 3*ms || math.Abs(fat.megabits()-7.92) > 0.02 || fat.longest > MaxWait || q.Stats.Delay < 20*ms {
			t.Errorf("the sparse flow: %+v; the fat one: %+v; the delay reads %v", sparse, fat, q.Stats.Delay)
		}
	}
}

func TestFlowsShareByBytes(t *testing.T) {
	big, small, modest := &source{size: 1400, perSecond: 5000}, &source{size: 100, perSecond: 6000}, &source{size: 1000, perSecond: 250}
	if serve(t, big, small, modest); math.Abs(big.megabits()-3) > 0.05 || math.Abs(small.megabits()-3) > 0.05 || modest.got < modest.sent-2 {
		t.Errorf("they got %.2f, %.2f and %.2f Mbit/s", big.megabits(), small.megabits(), modest.megabits())
	}
}

func TestExpeditedGoesFirstUpToHalf(t *testing.T) {
	for offered, want := range map[int]float64{375: 3, 5000: 4} {
		urgent := &source{Label: parcel.Label{DSCP: 46}, size: 1000, perSecond: offered}
		sources := []*source{urgent}
		for range 9 {
			sources = append(sources, &source{size: 1000, perSecond: 1000})
		}
		if serve(t, sources...); math.Abs(urgent.megabits()-want) > 0.05 || want < 4 && urgent.longest > 2*ms {
			t.Errorf("it got %.2f Mbit/s, want %v, and waited up to %v", urgent.megabits(), want, urgent.longest)
		}
	}
	alone := &source{Label: parcel.Label{DSCP: 46}, size: 1000, perSecond: 5000}
	if serve(t, alone); alone.megabits() < 7.95 {
		t.Errorf("alone, it got %.2f Mbit/s", alone.megabits())
	}
}

func TestFragmentsAreDroppedTogether(t *testing.T) {
	q, now := New(parcel.NewStore(1<<20)), time.Now()
	for i := range byte(9) {
		packet := parcel.Packet{Bytes: []byte{i}, Label: parcel.Label{Continues: i%3 > 0}}
		q.Push(&packet, now.Add(time.Duration(i/6)*MaxWait))
		packet.Release()
	}
	var got []byte
	for at := now; q.Next(at) != Empty; at = now.Add(MaxWait + ms) {
		got = append(got, q.Pop(at).Bytes...)
	}
	if string(got) != "\x00\x01\x02\x06\x07\x08" {
		t.Errorf("these left: %v", got)
	}
}

func TestABucketSavesUpLittle(t *testing.T) {
	var b Bucket
	now := time.Now()
	if b.Charge(now, 1<<30); b.Room(now) != Unlimited {
		t.Error("with no rate there is a limit")
	}
	b.SetRate(8e6)
	if b.Charge(now, 7000); b.Room(now) > 0 || b.Wait(now).Round(ms) != 2*ms || b.Room(now.Add(b.Wait(now))) <= 0 || b.Room(now.Add(time.Hour)) != 5000 {
		t.Errorf("there is room for %d, after %v, and for %d in an hour", b.Room(now), b.Wait(now), b.Room(now.Add(time.Hour)))
	}
}

func TestWhatCannotWaitRunsUpLittleDebt(t *testing.T) {
	var b Bucket
	b.SetRate(100_000)
	now := time.Now()
	for range 1000 {
		b.ChargeUnasked(now, 100)
	}
	if wait := b.Wait(now); wait > MaxWait/2+ms || wait < MaxWait/4 {
		t.Errorf("data must wait %v", wait)
	}
}

// shaper is a host that sends so many bytes each millisecond.
type shaper struct{ waiting int }

func (s *shaper) Waiting() (int, int) { return s.waiting, 4 << 20 }

func TestTheHostIsKeptBusyAndItsQueueShort(t *testing.T) {
	var (
		limit HostLimit
		host  shaper
		now   = time.Now()
	)
	for _, perMS := range []int{250, 125_000, 2500} {
		idle, longest := 0, 0
		for i := range 10_000 {
			for room := limit.Room(now, &host); room > 0; room = limit.Room(now, &host) {
				bytes := min(room, Chunk)/1200*1200 + 1200
				host.waiting += bytes
				limit.Charge(bytes/1200, bytes)
			}
			if i >= 5000 {
				idle, longest = idle+max(perMS-host.waiting, 0), max(longest, host.waiting/perMS)
			}
			host.waiting, now = max(host.waiting-perMS, 0), now.Add(ms)
		}
		if idle > 5000*perMS/50 || longest > 40 {
			t.Errorf("at %d bytes a ms, the host could have sent %d more, and held up to %d ms", perMS, idle, longest)
		}
	}
}

//go:build bench

package load

import (
	"testing"
	"time"
)

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	var h histogram
	for i := range 10_000 {
		h.add(time.Duration(i+1) * time.Microsecond)
	}
	for q, want := range map[float64]time.Duration{0.5: 5 * time.Millisecond, 0.99: 9900 * time.Microsecond} {
		if got := h.quantile(q); (got - want).Abs() > want/100 {
			t.Errorf("quantile %v is %v, want %v", q, got, want)
		}
	}
}

func TestOnlyTimelyFirstCopiesAreDeliveries(t *testing.T) {
	offer := Offer{Size: 64, Rate: 100, Length: 2 * time.Second}
	r := newReceiver(&Generator{Members: make([]Socket, 1), trials: 7}, offer)
	arrive := func(trial, number, size uint32, at time.Duration) {
		*r.batch.stamps[0], r.batch.messages[0].length = stamp{trial: trial, number: number}, size
		r.record(0, 1, at)
	}
	arrive(7, 0, 64, time.Second)
	arrive(7, 0, 64, time.Second)                      // a duplicate
	arrive(7, 1, 65, time.Second)                      // damaged
	arrive(6, 2, 64, time.Second)                      // from the trial before
	arrive(7, 3, 64, offer.Length+50*time.Millisecond) // out of a backlog
	if r.inTime[0] != 1 || r.faulty != 2 || r.delays.total != 2 {
		t.Errorf("%d in time, %d faulty and %d delays; want 1, 2 and 2", r.inTime[0], r.faulty, r.delays.total)
	}
}

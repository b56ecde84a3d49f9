package lab

import (
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

func TestSummarize(t *testing.T) {
	at := func(milliseconds int) time.Time { return time.UnixMilli(int64(milliseconds)) }
	sentAt := []time.Time{at(0), at(10), at(20), at(30), at(40), at(50)} // numbers 100 to 105
	var arrivals []Arrival
	for _, a := range [][2]int{{99, -500}, {100, 5}, {103, 36}, {101, 37}, {102, 38}, {101, 60}, {105, 90}, {106, 900}} {
		arrivals = append(arrivals, Arrival{Number: a[0], At: at(a[1])})
	}
	want := Summary{Sent: 6, Lost: 1, Duplicated: 1, Reordered: 2, Median: 18 * ms, P99: 40 * ms, LongestGap: 52 * ms}
	if got := summarize(100, sentAt, arrivals); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := summarize(100, sentAt, nil); got != (Summary{Sent: 6, Lost: 6}) {
		t.Errorf("with no arrivals, got %+v", got)
	}
}

func TestBurstsKeepTheRate(t *testing.T) {
	for burst, want := range map[int][]time.Duration{0: {0, ms, 2 * ms, 3 * ms}, 3: {0, 0, 0, 3 * ms}} {
		var got []time.Duration
		for i := range want {
			got = append(got, Pace{Rate: 1000, Burst: burst}.due(i))
		}
		if !slices.Equal(got, want) {
			t.Errorf("bursts of %d are due at %v, want %v", burst, got, want)
		}
	}
}

package enroute_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/enroute"
)

// trueReport asks one node after another until enough partitions have endorsed the event.
func trueReport(pool *enroute.Pool, event []byte) enroute.Report {
	var endorsements []enroute.Endorsement
	for number := uint64(0); ; number++ {
		node := pool.Node(number)
		endorsements = append(endorsements, node.Endorse(event))
		if report, err := node.Report(event, endorsements); err == nil {
			return report
		}
	}
}

func TestATrueReportPassesAndNoBitOfItCanChange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		config := enroute.Config{
			Partitions:       rapid.IntRange(1, 14).Draw(t, "partitions"),
			KeysPerPartition: rapid.IntRange(1, 10).Draw(t, "keys"),
		}
		config.KeysPerNode = rapid.IntRange(1, config.KeysPerPartition).Draw(t, "held")
		config.Endorsements = rapid.IntRange(1, min(config.Partitions, 12)).Draw(t, "endorsements")
		pool, err := enroute.NewPool(config, [16]byte{rapid.Byte().Draw(t, "secret")})
		if err != nil {
			t.Fatal(err)
		}
		report := trueReport(pool, rapid.SliceOf(rapid.Byte()).Draw(t, "event"))
		if err := errors.Join(pool.Node(rapid.Uint64().Draw(t, "hop")).Check(report), pool.Verify(report)); err != nil {
			t.Fatal(err)
		}
		bit := rapid.IntRange(0, 63).Draw(t, "bit")
		if report.Filter[bit/8] ^= 1 << (bit % 8); pool.Verify(report) == nil {
			t.Fatalf("the sink missed a change to bit %d", bit)
		}
	})
}

func TestMalformedReportsNeedNoKeyToDrop(t *testing.T) {
	pool, err := enroute.NewPool(enroute.DefaultConfig(), [16]byte{})
	if err != nil {
		t.Fatal(err)
	}
	five := []enroute.KeyID{0, 100, 200, 300, 400}
	for name, c := range map[string]struct {
		report enroute.Report
		want   error
	}{
		"four keys":           {enroute.Report{Keys: five[:4]}, enroute.ErrTooFewEndorsements},
		"one partition twice": {enroute.Report{Keys: append(slices.Clone(five[:4]), 1)}, enroute.ErrTooFewEndorsements},
		"key past the pool":   {enroute.Report{Keys: append(slices.Clone(five[:4]), 1000)}, enroute.ErrTooFewEndorsements},
		"26 bits":             {enroute.Report{Keys: five, Filter: enroute.Bits{0xff, 0xff, 0xff, 3}}, enroute.ErrTooFull},
	} {
		if hop, sink := pool.Node(1).Check(c.report), pool.Verify(c.report); !errors.Is(hop, c.want) || !errors.Is(sink, c.want) {
			t.Errorf("%s: hop says %v, sink says %v; want %v", name, hop, sink, c.want)
		}
	}
}

// An altered event spoils all five MACs, and a node holds one of their keys with chance 5·50/1000.
func TestAHopCatchesItsShareOfAlteredEvents(t *testing.T) {
	pool, err := enroute.NewPool(enroute.DefaultConfig(), [16]byte{})
	if err != nil {
		t.Fatal(err)
	}
	report := trueReport(pool, []byte("true"))
	report.Event = []byte("false")
	const nodes = 3000
	caught := 0.0
	for number := range uint64(nodes) {
		if errors.Is(pool.Node(number).Check(report), enroute.ErrForged) {
			caught++
		}
	}
	if math.Abs(caught/nodes-0.25) > 0.03 {
		t.Errorf("%.3f of the nodes caught it, want 0.25", caught/nodes)
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	for _, c := range [][4]int{{}, {math.MaxInt, 2, 1, 1}, {10, 10, 11, 5}, {4, 10, 5, 5}, {20, 10, 5, 13}} {
		config := enroute.Config{Partitions: c[0], KeysPerPartition: c[1], KeysPerNode: c[2], Endorsements: c[3]}
		if _, err := enroute.NewPool(config, [16]byte{}); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}

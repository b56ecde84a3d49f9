package logqueue

import (
	"io"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/sirupsen/logrus/hooks/test"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
)

type writerFunc func()

func (wait writerFunc) Write(line []byte) (int, error) { wait(); return len(line), nil }

func newQueue(out io.Writer) (*Queue, *test.Hook) {
	target, written := test.NewNullLogger()
	target.SetOutput(out)
	return New(target, drops.New()), written
}

func TestASlowLoggerGetsEveryLineAsItWasLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, written := newQueue(writerFunc(func() { time.Sleep(10 * time.Millisecond) }))
		log, began := q.Logger(), time.Now()
		for i := range 100 {
			log.WithField("peer", "paris").Warn(i)
			log.Debug("below the target's level")
		}
		if waited := time.Since(began); waited > 0 {
			t.Errorf("logging took %v", waited)
		}
		q.Flush()
		entries := written.AllEntries()
		if len(entries) != 100 {
			t.Fatalf("%d lines of 100 were written", len(entries))
		}
		for i, entry := range entries {
			if entry.Message != strconv.Itoa(i) || entry.Level != logrus.WarnLevel || entry.Data["peer"] != "paris" || !entry.Time.Equal(began) {
				t.Fatalf("line %d is %+v", i, entry)
			}
		}
	})
}

func TestAStuckLoggerLosesLinesAndIsToldWhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recovered := make(chan struct{})
		q, written := newQueue(writerFunc(func() { <-recovered }))
		log, began := q.Logger(), time.Now()
		log.Info("the line that sticks")
		synctest.Wait()
		for range maxLines + 7 {
			log.Info("more")
			log.Debug("below the target's level, so it takes no room")
		}
		if q.Flush(); time.Since(began) != patience || q.drops.Get(drops.LogOverflow) != 7 {
			t.Errorf("Flush took %v, and %d lines are counted", time.Since(began), q.drops.Get(drops.LogOverflow))
		}
		close(recovered)
		q.Flush()
		log.Info("afterwards")
		q.Flush()
		entries := written.AllEntries()
		if len(entries) != maxLines+3 || entries[maxLines+1].Data["lines"] != 7 || entries[maxLines+2].Message != "afterwards" {
			t.Errorf("%d lines were written, and the last is %+v", len(entries), written.LastEntry())
		}
	})
}

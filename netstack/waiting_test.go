package netstack

import (
	"testing"

	"github.com/ibfgw/ibfgw/ibfproto"
)

func TestARoomThatWasOverrunStaysShortUntilItHasEmptied(t *testing.T) {
	var (
		room  waitingRoom
		batch deferred
		port  uint16
	)
	fill := func() (admitted int) {
		for range 2 * maxWaitingFlows {
			if port++; room.admit(&batch, ibfproto.Flow{SourcePort: port}, nil) {
				admitted++
			}
		}
		batch.handOver()
		return admitted
	}
	if got := fill(); got != maxWaitingFlows {
		t.Fatalf("of a burst, %d flows were admitted", got)
	}
	waiting := room.take()
	room.dismiss(waiting[1:])
	if got := fill(); got != overrunFlows-1 {
		t.Errorf("of a flood that goes on, %d were admitted", got)
	}
	room.dismiss(append(room.take(), waiting[0]))
	if got := fill(); got != maxWaitingFlows {
		t.Errorf("of a later burst, %d were admitted", got)
	}
}

package linkstate

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func TestDeadRunsThatAreStillListedMakeRoomForALiveOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testpki.New(t)
		a, terms := newNode(t, ca, "a"), testTerms
		listed := map[Run]bool{a.self: true}
		for range 2 * maxRunsPerGateway {
			time.Sleep(time.Millisecond)
			run := newNode(t, ca, "b")
			run.SetTerms(terms)
			if settle(connect(a, run)); a.entries[run.self] == nil {
				t.Fatalf("the run after %d dead ones is kept out", len(terms.Rivals))
			}
			listed[run.self] = true
			a.SetReachable(listed)
			terms.Rivals = append(terms.Rivals, Rival{ID: run.self.ID, Instance: run.self.Instance, Dead: true})
		}
	})
}

func TestTermsWithTooManyRivalsAreRefused(t *testing.T) {
	ca := testpki.New(t)
	liar, judge, terms := newNode(t, ca, "liar"), newNode(t, ca, "judge"), testTerms
	settle(connect(liar, judge))
	terms.Rivals = make([]Rival, MaxRivals+1)
	if judge.learn(liar.sign(slotTerms, marshal(terms)), nil); judge.drops.Get(drops.RecordMalformed) != 1 {
		t.Error("they were taken")
	}
}

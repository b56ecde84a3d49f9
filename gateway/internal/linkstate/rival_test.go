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

func TestTermsWithTooLongAListAreRefused(t *testing.T) {
	ca := testpki.New(t)
	liar, judge, rivals, calls := newNode(t, ca, "liar"), newNode(t, ca, "judge"), testTerms, testTerms
	settle(connect(liar, judge))
	rivals.Rivals, calls.Calls = make([]Rival, MaxRivals+1), make([]Call, MaxCalls+1)
	judge.learn(liar.sign(slotTerms, marshal(rivals)), nil)
	if judge.learn(liar.sign(slotTerms, marshal(calls)), nil); judge.drops.Get(drops.RecordMalformed) != 2 {
		t.Error("they were taken")
	}
}

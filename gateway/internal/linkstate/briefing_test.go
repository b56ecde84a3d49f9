package linkstate

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/internal/testpki"
)

func TestABriefingEndsWithTheLastLinksThatWereOffered(t *testing.T) {
	ca := testpki.New(t)
	newcomer, neighbour, far := newNode(t, ca, "newcomer"), newNode(t, ca, "neighbour"), newNode(t, ca, "far")
	far.changeLinks(0)
	far.join(testGroup)
	settle(connect(neighbour, far))
	neighbour.SetReachable(map[Run]bool{neighbour.self: true, far.self: true})

	w := connect(newcomer, neighbour)
	if !crawl(t, w, func(int) {}, func() bool { return newcomer.BriefedBy()[neighbour.self.ID] }) {
		t.Fatal("the briefing does not end")
	}
	if e := newcomer.entries[far.self]; e == nil || e.gateway.Terms == nil || len(e.gateway.Links) != 1 || len(newcomer.Groups()) > 0 || len(newcomer.Briefed()) != 1 {
		t.Errorf("it ended early, late or with no signal: %+v", e)
	}
}

func TestABriefingDoesNotWaitForWhatWeRefuse(t *testing.T) {
	newcomer, stranger := newNode(t, testpki.New(t), "newcomer"), newNode(t, testpki.New(t), "stranger")
	if settle(connect(newcomer, stranger)); !newcomer.BriefedBy()[stranger.self.ID] {
		t.Error("the briefing does not end")
	}
}

func TestABriefingDoesNotWaitForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, testpki.New(t), "newcomer")
		n.Converse(7)
		began := time.Now()
		if <-n.Briefed(); time.Since(began) != maxBriefing || !n.BriefedBy()[7] {
			t.Errorf("a silent neighbour was given %v", time.Since(began))
		}
	})
}

package problems

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"
)

func TestAFloodIsBoundedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, logged := test.NewNullLogger()
		board := NewBoard(log)
		for i := range 1000 {
			board.Report(Refused, fmt.Sprint(i), "a stranger")
			board.Report(UDPBlocked, "paris", "the same each time")
		}
		board.Pin(ReloadFailed, "config", "until cleared")
		if standing, lines := len(board.Current()), len(logged.AllEntries()); standing != maxPerKind+2 || lines != 12 {
			t.Errorf("%d problems stand, and %d were logged", standing, lines)
		}
		time.Sleep(Lifetime)
		if current := board.Current(); len(current) != 1 || current[0].Kind != ReloadFailed {
			t.Errorf("later, these stand: %v", current)
		}
	})
}

func TestWhatAStrangerSentStaysPlainText(t *testing.T) {
	log, logged := test.NewNullLogger()
	board := NewBoard(log)
	board.Report(Refused, "a\nb", "\x1b[2J\u202e\xff"+strings.Repeat("x", 5000))
	got := board.Current()[0]
	if got.Subject != "a?b" || !strings.HasPrefix(got.Message, "?[2J?\ufffdx") || len(got.Message) > 510 || logged.LastEntry().Message != got.Message {
		t.Errorf("got %+v", got)
	}
}

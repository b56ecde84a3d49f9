package lab

import (
	"net/netip"
	"time"
)

// Watched is a paced stream to one member, which runs while a test does things to its way.
type Watched struct {
	Sender   *Sender
	Receiver *Receiver

	paced *Paced
}

// longestWatch ends a stream that its test does not.
const longestWatch = 3 * time.Minute

// Watch has a member join, and returns once a stream of that many datagrams a second is reaching it.
func (s *Site) Watch(group netip.AddrPort, member *Site, rate int) *Watched {
	s.TB.Helper()
	w := &Watched{Sender: s.Sender(group), Receiver: member.Join("", group)}
	s.AwaitMembers(group.Addr(), member)
	w.paced = w.Sender.Pace(Pace{Rate: rate, Count: rate * int(longestWatch/time.Second)})
	w.AwaitMore(rate / 5)
	return w
}

// AwaitMore waits until that many more datagrams have been sent, and the last of them or a later one has come.
func (w *Watched) AwaitMore(count int) {
	w.Sender.host.TB.Helper()
	w.Receiver.AwaitNumber(w.Sender, w.Sender.Sent()+count)
}

// AwaitSlow is Await for what the product itself takes much of Patience to do. It gives up at the stream's end.
func (w *Watched) AwaitSlow(what string, condition func() bool) {
	w.Sender.host.TB.Helper()
	for ; !condition(); time.Sleep(100 * time.Millisecond) {
		if w.paced.Ended() {
			w.Sender.host.TB.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Finish ends the stream, and gives what is missing the grace to come.
func (w *Watched) Finish(grace time.Duration) Summary {
	w.paced.Stop()
	return w.Receiver.Summary(w.paced, grace)
}

// ExpectWhole ends the stream, and checks that each datagram came once. A change of way may reorder them.
func (w *Watched) ExpectWhole() Summary {
	tb := w.Sender.host.TB
	tb.Helper()
	s := w.Finish(Patience)
	if s.Lost > 0 || s.Duplicated > 0 {
		tb.Errorf("the stream did not come whole: %+v", s)
	}
	return s
}

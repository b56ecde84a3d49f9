package link

import (
	"fmt"
	"math"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/internal/bitrate"
)

const (
	// A path is lossy if it loses this much, or if this much stays lost.
	muchLoss, lossWithoutRepair, lossAfterRepair = 0.08, 0.01, 0.001
	// lossyAfter gives a full line time to be known as one.
	lossyAfter = 3 * time.Second
	// TCP finds a queue's size by overflowing it, so some unicast may be dropped with nothing wrong.
	unicastOverflow = 0.05
	overflowWindow  = time.Second
	// headroom keeps the rate that we advise below the line's, so that the queue is ours.
	headroom = 0.95
)

// symptoms are all that a link's health is judged by.
type symptoms struct {
	name                  string
	entry                 string // the peer's address in our config, if we dial it
	path                  channel.Info
	counts                counts
	linkRate, gatewayRate uint64
}

// health judges our direction of a link, and says the cause and the cure. It is handed the time.
type health struct {
	window    time.Time
	before    counts // as the window began
	overflows int    // windows in a row in which the queue overflowed
	overflow  string // what to say of the last window, if anything
	fullAt    time.Time
	lossSince time.Time

	// The figures last stated. They move only by large steps, since each new message is logged.
	rate, loss, after steady
}

type steady float64

func (s *steady) follow(value, step float64) float64 {
	if math.Abs(value-float64(*s)) > step*max(value, float64(*s)) {
		*s = steady(value)
	}
	return float64(*s)
}

func (h *health) judge(s symptoms, now time.Time) (channel.Trouble, string) {
	h.watchQueue(s, now)
	if s.path.Full {
		h.fullAt = now
		return channel.Congested, h.fullLine(s, "the line to "+s.name, s.path.FullRate)
	}
	if h.overflow != "" {
		return channel.Congested, h.overflow
	}
	switch {
	case !losesMuch(s.path) || now.Sub(h.fullAt) <= channel.GaugeSpan+time.Second: // the figures remember a jam
		h.lossSince = time.Time{}
	case h.lossSince.IsZero():
		h.lossSince = now
	case now.Sub(h.lossSince) >= lossyAfter && !s.path.Undecided:
		return channel.Lossy, h.lossyPath(s)
	}
	return channel.NoTrouble, ""
}

func losesMuch(path channel.Info) bool {
	out := path.Outward
	return out.SureLoss() >= muchLoss || out.LossAfterRepair() >= lossAfterRepair || path.Deadline == 0 && out.SureLoss() >= lossWithoutRepair
}

func (h *health) watchQueue(s symptoms, now time.Time) {
	span := now.Sub(h.window)
	if span < overflowWindow {
		return
	}
	before, after, streak := h.before, s.counts, h.overflows
	h.window, h.before, h.overflows, h.overflow = now, after, 0, ""
	if after.queue.DroppedMulticast > before.queue.DroppedMulticast ||
		float64(after.queue.Dropped-before.queue.Dropped) > unicastOverflow*float64(after.sent.Packets-before.sent.Packets) {
		h.overflows = streak + 1
	}
	const tooMuch = "more is offered for %s than %s of %s allows, so the heaviest flows lose packets; raise it, or send less"
	switch {
	case h.overflows > 0 && after.heldBy == byLinkRate:
		h.overflow = fmt.Sprintf(tooMuch, s.name, "the link's rate", bitrate.Format(s.linkRate))
	case h.overflows > 0 && after.heldBy == byGatewayRate:
		h.overflow = fmt.Sprintf(tooMuch, s.name, "our top-level rate", bitrate.Format(s.gatewayRate))
	case h.overflows > 1 && after.heldBy == byHost: // so this window was full from its start
		h.overflow = h.fullLine(s, "this host's own way out to "+s.name, 8*float64(after.wireBytes-before.wireBytes)/span.Seconds())
	case h.overflows == 0 && streak == 1 && after.heldBy <= byHost, h.overflows > 1:
		h.overflow = "a burst for " + s.name + " was more than this host could send in time, and some was dropped; pace the sender"
	}
}

func (h *health) fullLine(s symptoms, what string, rate float64) string {
	rate = h.rate.follow(rate, 0.05)
	advice := bitrate.Format(max(bitrate.RoundDown(headroom*rate), MinRate))
	where := "to our entry in the peers of " + s.name
	if s.entry != "" {
		where = fmt.Sprintf("to its entry in peers, as in {address: %q, rate: %s},", s.entry, advice)
	}
	return fmt.Sprintf("%s is full: about %.3g Mbit/s gets through, and the rest is lost; send less, or add rate: %s %s so that light flows lose nothing. If all our links share the line, put it at the top level",
		what, rate/1e6, advice, where)
}

func (h *health) lossyPath(s symptoms) string {
	path := s.path
	cause := fmt.Sprintf("the path to %s loses %.2g%% of datagrams", s.name, min(100*h.loss.follow(path.Outward.Loss(), 0.2), 99))
	after := min(100*h.after.follow(path.Outward.LossAfterRepair(), 0.5), 99)
	const mend = "mend the path, or raise the link's cost so that streams avoid it"
	switch {
	case path.Deadline == 0:
		return cause + ", and repair is off; turn it on at both ends, or " + mend
	case path.Stopped:
		return cause + ", which is more than repair can cure; " + mend
	case after > 0 && path.Deadline < 3*path.RoundTrip:
		const step = 100 * time.Millisecond
		return fmt.Sprintf("%s, and %.2g%% of multicast after repair; its round trip leaves too few tries, so set repair: %v at both ends", cause, after, min((4*path.RoundTrip).Truncate(step)+step, MaxRepair))
	case after > 0:
		return fmt.Sprintf("%s, and %.2g%% of multicast after repair; %s", cause, after, mend)
	}
	return cause + ", though repair has made up for it so far; " + mend
}

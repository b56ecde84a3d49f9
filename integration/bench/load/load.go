//go:build bench

// Package load is the benchmark's load generator. One thread sends with sendmmsg, and one receives
// for all members with recvmmsg. Neither allocates for a datagram.
package load

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// MaxRate is more datagrams a second than one thread can send, so an offer of it goes flat out.
const MaxRate = 4_000_000

// Offer is the load of one trial.
type Offer struct {
	Size   int // of the UDP payload
	Rate   int // datagrams a second
	Length time.Duration
	// Interval is how often to send what is due. The default is a millisecond.
	Interval time.Duration
	// Sources, if set, gives each datagram the next source address in it, and so a new 5-tuple.
	Sources netip.Prefix
}

func (o Offer) total() int { return int(float64(o.Rate) * o.Length.Seconds()) }

// grace is how long after the trial a datagram still counts. It is so short that a backlog,
// however big the buffers, can hide an overload of 1% at most.
func (o Offer) grace() time.Duration { return max(o.Length/100, 10*time.Millisecond) }

// Outcome is what became of an offer.
type Outcome struct {
	Due, Sent   int
	Deliveries  int // in time, at all members together
	Fewest      int // in time, at the member that got least
	Faulty      int // duplicates, and datagrams of the wrong size
	Median, P99 time.Duration
}

// Generator offers loads to one group.
type Generator struct {
	Sender  Socket
	Members []Socket

	trials  uint32
	sources uint32 // how many it has used, so that no trial repeats another's flows
}

// Run makes the offer, and returns once the network has drained.
func (g *Generator) Run(offer Offer) (Outcome, error) {
	g.trials++
	sender, receiver := newSender(g, offer), newReceiver(g, offer)
	var (
		receiving  sync.WaitGroup
		receiveErr error
	)
	start := time.Now()
	receiving.Go(func() { receiveErr = receiver.run(start) })
	sent, sendErr := sender.run(start)
	receiving.Wait()

	outcome := Outcome{
		Due: offer.total(), Sent: sent, Fewest: slices.Min(receiver.inTime), Faulty: receiver.faulty,
		Median: receiver.delays.quantile(0.5), P99: receiver.delays.quantile(0.99),
	}
	for _, count := range receiver.inTime {
		outcome.Deliveries += count
	}
	return outcome, errors.Join(sendErr, receiveErr)
}

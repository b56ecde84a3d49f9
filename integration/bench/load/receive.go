//go:build bench

package load

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// quiet is how long nothing must arrive for the network to count as drained.
	quiet      = 100 * time.Millisecond
	drainLimit = 20 * time.Second
)

type receiver struct {
	offer   Offer
	trial   uint32
	batch   *batch
	sockets []unix.PollFd

	seen   [][]uint64 // a bit for each member and datagram
	inTime []int      // for each member
	faulty int
	delays histogram // of the late ones too
}

func newReceiver(g *Generator, offer Offer) *receiver {
	// The spare byte shows up a datagram that has grown.
	r := &receiver{offer: offer, trial: g.trials, batch: newBatch(offer.Size + 1), inTime: make([]int, len(g.Members))}
	for _, member := range g.Members {
		r.sockets = append(r.sockets, unix.PollFd{Fd: int32(member.fd), Events: unix.POLLIN})
		r.seen = append(r.seen, make([]uint64, offer.total()/64+1))
	}
	return r
}

func (r *receiver) run(start time.Time) error {
	for busyUntil := r.offer.Length; time.Since(start) < busyUntil+quiet; {
		if busyUntil > r.offer.Length+drainLimit {
			return errors.New("datagrams keep arriving long after the last was sent")
		}
		poll(r.sockets, quiet/4)
		for member, socket := range r.sockets {
			if socket.Revents == 0 {
				continue
			}
			count, err := r.batch.move(unix.SYS_RECVMMSG, int(socket.Fd), batchSize)
			if err != nil {
				return fmt.Errorf("recvmmsg: %w", err)
			}
			if count > 0 {
				now := time.Since(start)
				r.record(member, count, now)
				busyUntil = max(busyUntil, now)
			}
		}
	}
	return nil
}

func (r *receiver) record(member, count int, now time.Duration) {
	seen, inTime := r.seen[member], now <= r.offer.Length+r.offer.grace()
	for i, stamp := range r.batch.stamps[:count] {
		if stamp.trial != r.trial {
			continue
		}
		word, bit := int(stamp.number/64), uint64(1)<<(stamp.number%64)
		if int(r.batch.messages[i].length) != r.offer.Size || word >= len(seen) || seen[word]&bit != 0 {
			r.faulty++
			continue
		}
		seen[word] |= bit
		r.delays.add(now - stamp.sent)
		if inTime {
			r.inTime[member]++
		}
	}
}

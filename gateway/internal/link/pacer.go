package link

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
)

// pacer sends what waits in the links' queues, as room comes. It also holds all links together to
// the gateway's own rate, which they then share as flows share a link: by rank, and in turns.
type pacer struct {
	wake      chan struct{}
	limited   atomic.Bool // the gateway has a rate
	contended atomic.Bool // a link waits for it, so no other may jump the queue

	mu        sync.Mutex
	bucket    queue.Bucket
	newcomers []*traffic

	// Only run uses the rest.
	links []*traffic // in the order of their turns
	half  queue.Half
	out   channel.Outbox
}

func (p *pacer) setRate(rate uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bucket.SetRate(rate)
	p.limited.Store(rate > 0)
	signal(p.wake)
}

func (p *pacer) room(now time.Time) int {
	if !p.limited.Load() {
		return queue.Unlimited
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bucket.Room(now)
}

func (p *pacer) charge(charge charge, now time.Time, bytes int) {
	if p.limited.Load() {
		p.mu.Lock()
		defer p.mu.Unlock()
		charge(&p.bucket, now, bytes)
	}
}

func (p *pacer) add(t *traffic) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.newcomers = append(p.newcomers, t)
	signal(p.wake)
}

func (p *pacer) run(ctx context.Context) {
	// Waking more often would only make the batches smaller.
	const minPause = 500 * time.Microsecond
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		wait := p.giveTurn(time.Now())
		if wait == 0 {
			continue
		}
		timer.Reset(max(wait, minPause))
		select {
		case <-ctx.Done():
		case <-p.wake:
		case <-timer.C:
		}
	}
}

// giveTurn lets the most urgent link send, or returns how long none can.
func (p *pacer) giveTurn(now time.Time) (wait time.Duration) {
	p.mu.Lock()
	p.links, p.newcomers = append(p.links, p.newcomers...), slices.Delete(p.newcomers, 0, len(p.newcomers))
	room, roomComes := p.bucket.Room(now), p.bucket.Wait(now)
	p.mu.Unlock()

	var next *traffic
	best, wait := queue.Empty, time.Hour
	p.links = slices.DeleteFunc(p.links, func(t *traffic) bool {
		rank, blocked := t.peek(now)
		if rank == queue.Expedited && !p.half.Allows() {
			rank = queue.Bulk
		}
		if blocked > 0 {
			wait = min(wait, blocked)
		} else if rank < best {
			next, best = t, rank
		}
		return rank == queue.Empty
	})
	p.contended.Store(next != nil && p.limited.Load())
	switch {
	case next == nil:
		return wait
	case room <= 0:
		return roomComes
	}
	p.half.Sent(best == queue.Expedited, next.takeTurn(&p.out, best, max(room, queue.Quantum), now))
	i := slices.Index(p.links, next)
	p.links = append(slices.Delete(p.links, i, i+1), next)
	return 0
}

package overlay

import (
	"context"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
)

// rekeyStep is how long each step of a re-keying is given to reach every gateway.
const rekeyStep = time.Second

// keyState re-keys without loss (paper, section 4.3.2). Hops accept the generation that an
// origin announces, and the next. So it first uses the next, and then, when no packet of the
// old one can be in flight, announces it, which ends the old.
type keyState struct {
	inUse, oldest uint32
	busyUntil     time.Time
	wanted        bool
	requests      uint32                   // ours, to everyone
	heeded        map[linkstate.Run]uint32 // everyone's, to us
}

// Rekey asks every gateway to move to new keys. It returns our new generation
// once we have announced that the old one is void.
func (o *Overlay) Rekey(ctx context.Context) (uint32, error) {
	var before uint32
	o.update(func(time.Time) {
		before = o.keys.inUse
		o.keys.requests++ // which we heed like anyone else's
	})
	for ctx.Err() == nil {
		o.mu.Lock()
		oldest := o.keys.oldest
		o.mu.Unlock()
		if oldest > before {
			return oldest, nil
		}
		pause(ctx, tickInterval/4)
	}
	return 0, ctx.Err()
}

func (k *keyState) heedRequests(gateways []*linkstate.Gateway, now time.Time) {
	heeded := make(map[linkstate.Run]uint32, len(gateways))
	for _, gateway := range gateways {
		if gateway.Terms == nil {
			continue
		}
		// What a gateway asked before we knew of it does not concern us.
		if before, known := k.heeded[gateway.Run]; known && gateway.Terms.Rekeys != before {
			k.wanted = true
		}
		heeded[gateway.Run] = gateway.Terms.Rekeys
	}
	k.heeded = heeded
	if k.inUse == k.oldest {
		k.advance(now)
	}
}

// advance takes the next step if it is due, and reports whether it did.
func (k *keyState) advance(now time.Time) bool {
	switch {
	case now.Before(k.busyUntil):
		return false
	case k.inUse != k.oldest:
		k.oldest = k.inUse
	case k.wanted:
		k.inUse, k.wanted = k.inUse+1, false
	default:
		return false
	}
	k.busyUntil = now.Add(rekeyStep)
	return true
}

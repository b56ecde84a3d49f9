package overlay

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// rekeyStep is how long each step of a re-keying is given to reach every gateway.
const rekeyStep = time.Second

// keyState re-keys without loss (paper, section 4.3.2). Hops accept the generation that an
// origin announces, and the next. So it first uses the next, and then, when no packet of the
// old one can be in flight, announces it, which ends the old.
type keyState struct {
	inUse, oldest uint32
	busyUntil     time.Time
	reencoded     <-chan struct{} // closed once every flow has left the generation before; nil until watch
	wanted        bool
	requests      uint32                   // ours, to everyone
	heeded        map[linkstate.Run]uint32 // everyone's, to us
	askers        map[asker]*allowance
}

// Each re-keying makes every origin encode all its flows again, so others get only so many.
const rekeyBurst, rekeyInterval = 3, time.Minute

// asker is one of our own gateways, or a whole other domain, which can issue as many names as it likes.
type asker struct {
	gateway ibfproto.GatewayID
	domain  pki.Fingerprint
}

type allowance struct {
	*rate.Limiter
	waiting string // who has a request that is not yet granted
	denied  bool   // by our policy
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

func (k *keyState) noteRequests(self *linkstate.Gateway, gateways []*linkstate.Gateway, rules *policy.Policy) {
	heeded := make(map[linkstate.Run]uint32, len(gateways))
	for _, gateway := range gateways {
		if gateway.Terms == nil {
			continue
		}
		// What a gateway asked before we knew of it does not concern us.
		switch before, known := k.heeded[gateway.Run]; {
		case !known || gateway.Terms.Rekeys == before:
		case gateway.Run == self.Run:
			k.wanted = true
		default:
			k.noteRequest(gateway, rules.RefusesOrigin(gateway.ID))
		}
		heeded[gateway.Run] = gateway.Terms.Rekeys
	}
	k.heeded = heeded
}

func (k *keyState) noteRequest(gateway *linkstate.Gateway, denied bool) {
	who := asker{gateway: gateway.ID}
	if domain := gateway.Identity.Domain; domain != nil && !denied {
		who = asker{domain: pki.KeyFingerprintOf(domain.Roots[0])}
	}
	if k.askers == nil {
		k.askers = map[asker]*allowance{}
	}
	if k.askers[who] == nil {
		k.askers[who] = &allowance{Limiter: rate.NewLimiter(rate.Every(rekeyInterval), rekeyBurst)}
	}
	k.askers[who].waiting, k.askers[who].denied = gateway.Identity.Name, denied
}

// grantRequests puts off a request that comes too soon, and forgets one from a gateway that our policy denies.
func (k *keyState) grantRequests(now time.Time, report func(name string, denied bool)) {
	for who, a := range k.askers {
		switch {
		case a.waiting == "":
			if a.TokensAt(now) >= rekeyBurst {
				delete(k.askers, who)
			}
		case a.denied:
			report(a.waiting, true)
			a.waiting = ""
		case k.wanted || a.AllowN(now, 1):
			k.wanted, a.waiting = true, ""
		default:
			report(a.waiting, false)
		}
	}
}

func (o *Overlay) reportRekeyer(name string, denied bool) {
	message := name + " asks for new keys more often than once a minute, so it must wait; stop what runs 'ibfgw rekey' there, or revoke its certificate"
	if denied {
		message = name + " asks for new keys, and is ignored since our policy denies it; if they are needed, run 'ibfgw rekey' at another gateway"
	}
	o.config.Problems.Report(problems.Limit, name+" (rekey)", message)
}

// watch is called after new routes are set.
func (k *keyState) watch(applied func() <-chan struct{}) {
	if k.reencoded == nil {
		k.reencoded = applied()
	}
}

// switched reports whether no flow uses the old generation any more.
func (k *keyState) switched() bool {
	select {
	case <-k.reencoded:
		return true
	default:
		return false
	}
}

// advance takes the next step if it is due, and reports whether it did.
func (k *keyState) advance(now time.Time) bool {
	switch {
	case now.Before(k.busyUntil):
		return false
	case k.inUse != k.oldest && !k.switched():
		k.busyUntil = now.Add(rekeyStep)
		return false
	case k.inUse != k.oldest:
		k.oldest = k.inUse
	case k.wanted:
		k.inUse, k.wanted, k.reencoded = k.inUse+1, false, nil
	default:
		return false
	}
	k.busyUntil = now.Add(rekeyStep)
	return true
}

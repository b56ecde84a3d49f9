package linkstate

import (
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

const (
	// keepUnreachable spares a healed partition from sending everything again.
	keepUnreachable = 10 * time.Minute
	// keepSuperseded is for a run whose gateway is reachable under another.
	keepSuperseded = 10 * time.Second
	// offerInterval is how soon any difference between neighbours is found, whatever caused it.
	offerInterval = 20 * time.Second
)

// SetReachable says which runs are connected to us. Only those are offered to neighbours,
// so the records of the dead are not passed round for ever.
func (d *Database) SetReachable(reachable map[Run]bool) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	for run, e := range d.entries {
		switch was := e.unreachable.IsZero(); {
		case was && !reachable[run]:
			e.unreachable = now
		case !was && reachable[run]:
			// A neighbour that joined during a partition has never heard of it.
			e.unreachable = time.Time{}
			for c := range d.conversations {
				c.offer(run)
			}
		}
	}
}

// Sweep forgets what has aged out or expired. Call it about once a second.
func (d *Database) Sweep() { d.reverify(d.age(time.Now())) }

// age returns the runs whose certificates may have expired.
func (d *Database) age(now time.Time) (expired []Run) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for run, e := range d.entries {
		keep := keepUnreachable
		if slices.ContainsFunc(d.runs[run.ID], func(other *entry) bool { return other.unreachable.IsZero() }) {
			keep = keepSuperseded
		}
		switch {
		case run == d.self:
		case !e.unreachable.IsZero() && now.Sub(e.unreachable) > keep:
			d.forget(e)
		case d.wallClock().After(e.gateway.Identity.Expires):
			expired = append(expired, run)
		}
	}
	if now.Sub(d.lastOffer) >= offerInterval {
		d.lastOffer = now
		for c := range d.conversations {
			c.offerAll()
		}
	}
	return expired
}

// SetTrust replaces what we trust, and forgets the gateways that it no longer covers.
func (d *Database) SetTrust(trust *pki.Trust) {
	d.mu.Lock()
	d.trust = trust
	runs := slices.Collect(maps.Keys(d.entries))
	// What we refused before may be welcome now.
	for c := range d.conversations {
		c.askAgain()
	}
	d.mu.Unlock()
	d.reverify(runs)
}

// reverify checks certificates outside the lock, so that records flow meanwhile.
func (d *Database) reverify(runs []Run) {
	defer d.unlist()
	for _, run := range runs {
		d.mu.Lock()
		e, trust := d.entries[run], d.trust
		if e == nil || run == d.self {
			d.mu.Unlock()
			continue
		}
		checked := e.gateway.Identity
		d.mu.Unlock()

		verified, err := trust.Verify(checked.Chain, d.wallClock())
		d.mu.Lock()
		switch {
		case d.entries[run] != e || e.gateway.Identity != checked || d.trust != trust: // someone else has the last word
		case err != nil:
			d.refuse(run, untrustedError{err})
			d.forget(e)
		default:
			renewed := *e.gateway
			renewed.Identity = verified
			e.gateway = &renewed
		}
		d.mu.Unlock()
	}
}

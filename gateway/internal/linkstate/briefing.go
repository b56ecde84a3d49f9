package linkstate

import (
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// maxBriefing is how long we wait for a new neighbour to tell us what it knows.
const maxBriefing = 10 * time.Second

// briefing follows the start of a conversation, until we have the identity, terms and links of
// each run that the neighbour first offered. It is what OSPF calls loading (RFC 2328, 10.1).
type briefing struct {
	offered bool         // the first offer is complete
	awaited map[Run]slot // the next record of each run; they come in order
	expired bool
}

func (b *briefing) over() bool { return b.expired || b.offered && len(b.awaited) == 0 }

// await notes a run that we are about to ask for.
func (b *briefing) await(run Run) {
	if _, known := b.awaited[run]; !known && !b.offered && !b.expired && len(b.awaited) < MaxGateways {
		b.awaited[run] = slotIdentity
	}
}

// heard counts a record even if we refuse it, since no better one will come.
// The neighbour may have no links to announce yet.
func (b *briefing) heard(r record, neighbour ibfproto.GatewayID) {
	switch run, s := r.run(), r.slot(); {
	case b.awaited[run] != s:
	case s == slotIdentity:
		b.awaited[run] = slotTerms
	case s == slotTerms && run.ID != neighbour:
		b.awaited[run] = slotLinks
	default:
		delete(b.awaited, run)
	}
}

// brief takes a step in the briefing, unless that is over.
func (c *Conversation) brief(step func(*briefing)) {
	d := c.database
	d.mu.Lock()
	defer d.mu.Unlock()
	if c.briefing.over() {
		return
	}
	if step(&c.briefing); c.briefing.over() {
		c.briefing.awaited = nil
		signal(d.briefed)
	}
}

// BriefedBy returns the neighbours that have told us of every gateway that they know,
// or have had maxBriefing to do so.
func (d *Database) BriefedBy() map[ibfproto.GatewayID]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	neighbours := make(map[ibfproto.GatewayID]bool, len(d.conversations))
	for c := range d.conversations {
		if c.briefing.over() {
			neighbours[c.neighbour] = true
		}
	}
	return neighbours
}

// Briefed signals when BriefedBy has gained a neighbour. Signals merge.
func (d *Database) Briefed() <-chan struct{} { return d.briefed }

package linkstate

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	typeRecord = control.FirstConversationType + iota // one record
	typeOffer                                         // runs that the sender holds, each with its digest
	typeWant                                          // runs whose records the sender asks for; if none, for a new offer

	offerLen       = runLen + 8
	runsPerMessage = 1000
	// recordsPerOffer is how many records may go before an offer that is waiting.
	recordsPerOffer = 256

	// A neighbour's own records are read at this rate, which an honest one does not reach.
	// It is the only one to wait, and nobody beyond us sees more than we let in.
	ownRecordsPerSecond = 1000
	ownRecordsBurst     = 2000
)

// Conversation is flooding with one neighbour. It remembers which slots the neighbour lacks,
// and not their records: however slow the neighbour, a slot waits once, and is sent at its newest.
type Conversation struct {
	database  *Database
	neighbour ibfproto.GatewayID
	ready     chan struct{}
	ownRate   *rate.Limiter
	patience  *time.Timer // with the briefing

	// The database's lock guards the rest.
	unsent     map[Run]*backlog
	turns      []Run // runs take turns, so that a busy one starves no other
	offers     map[Run]struct{}
	overtaken  int // records sent while offers have waited
	wants      map[Run]struct{}
	wantOffers bool
	briefing   briefing
}

// Converse begins flooding with a neighbour, by offering all that we hold.
func (d *Database) Converse(neighbour ibfproto.GatewayID) control.Conversation {
	c := &Conversation{
		database: d, neighbour: neighbour, ready: make(chan struct{}, 1), ownRate: rate.NewLimiter(ownRecordsPerSecond, ownRecordsBurst),
		unsent: map[Run]*backlog{}, offers: map[Run]struct{}{}, wants: map[Run]struct{}{},
		briefing: briefing{awaited: map[Run]slot{}},
	}
	c.patience = time.AfterFunc(maxBriefing, func() { c.brief(func(b *briefing) { b.expired = true }) })
	d.mu.Lock()
	defer d.mu.Unlock()
	d.conversations[c] = struct{}{}
	c.offerAll()
	return c
}

// Close implements control.Conversation.
func (c *Conversation) Close() {
	c.patience.Stop()
	c.database.mu.Lock()
	defer c.database.mu.Unlock()
	delete(c.database.conversations, c)
}

// Ready implements control.Conversation.
func (c *Conversation) Ready() <-chan struct{} { return c.ready }

// Receive implements control.Conversation.
func (c *Conversation) Receive(ctx context.Context, message control.Message) {
	switch body := message.Body; message.Type {
	case typeRecord:
		r := record(body)
		if r.sound() && r.run().ID == c.neighbour && c.ownRate.Wait(ctx) != nil {
			return
		}
		if c.database.learn(r, c); r.sound() {
			c.brief(func(b *briefing) { b.heard(r, c.neighbour) })
		}
	case typeOffer:
		c.receiveList(body, offerLen, c.heardOffer)
		if len(body) < runsPerMessage*offerLen { // a full message has a sequel
			c.brief(func(b *briefing) { b.offered = true })
		}
	case typeWant:
		c.receiveList(body, runLen, c.heardWant)
	}
}

func (c *Conversation) receiveList(body []byte, itemLen int, heard func(item []byte)) {
	d := c.database
	if len(body)%itemLen != 0 {
		d.drops.Count(drops.RecordMalformed)
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(body) == 0 && itemLen == runLen {
		c.offerAll()
	}
	for item := range slices.Chunk(body, itemLen) {
		heard(item)
	}
}

func (c *Conversation) heardOffer(item []byte) {
	d, run := c.database, parseRun(item)
	if e := d.entries[run]; run == d.self || e != nil && e.digest == binary.BigEndian.Uint64(item[runLen:]) {
		return
	}
	if len(c.wants) >= MaxGateways {
		d.drops.Count(drops.RecordLimit)
		return
	}
	c.wants[run] = struct{}{}
	c.briefing.await(run)
	signal(c.ready)
}

func (c *Conversation) heardWant(item []byte) {
	if e := c.database.entries[parseRun(item)]; e != nil {
		for s := range e.records {
			c.queue(e.gateway.Run, s)
		}
	}
}

func (c *Conversation) queue(run Run, s slot) {
	if c.unsent[run] == nil {
		c.unsent[run], c.turns = new(backlog), append(c.turns, run)
	}
	c.unsent[run].add(s)
	signal(c.ready)
}

func (c *Conversation) unqueue(run Run) {
	if _, waiting := c.unsent[run]; waiting {
		c.turns = slices.DeleteFunc(c.turns, func(other Run) bool { return other == run })
	}
	delete(c.unsent, run)
	delete(c.offers, run)
}

func (c *Conversation) offer(run Run) {
	c.offers[run] = struct{}{}
	signal(c.ready)
}

func (c *Conversation) offerAll() {
	for run, e := range c.database.entries {
		if e.unreachable.IsZero() || run == c.database.self {
			c.offer(run)
		}
	}
}

func (c *Conversation) askAgain() {
	c.wantOffers = true
	signal(c.ready)
}

// Next implements control.Conversation. Offers wait behind records, which are about to remove the
// differences that they would report, but only so long: under churn the records never end.
func (c *Conversation) Next() (control.Message, bool) {
	d := c.database
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case c.wantOffers:
		c.wantOffers = false
		return control.Message{Type: typeWant}, true
	case len(c.wants) > 0:
		return control.Message{Type: typeWant, Body: drain(c.wants, Run.appendTo)}, true
	case len(c.turns) > 0 && (len(c.offers) == 0 || c.overtaken < recordsPerOffer):
		if len(c.offers) > 0 {
			c.overtaken++
		}
		return control.Message{Type: typeRecord, Body: c.nextRecord()}, true
	case len(c.offers) > 0:
		c.overtaken = 0
		return control.Message{Type: typeOffer, Body: drain(c.offers, func(run Run, b []byte) []byte {
			return binary.BigEndian.AppendUint64(run.appendTo(b), d.entries[run].digest)
		})}, true
	}
	return control.Message{}, false
}

func (c *Conversation) nextRecord() record {
	run := c.turns[0]
	s := c.unsent[run].take()
	if c.turns = c.turns[1:]; len(c.unsent[run].slots) > 0 {
		c.turns = append(c.turns, run)
	} else {
		delete(c.unsent, run)
	}
	return c.database.entries[run].records[s]
}

// drain moves one message's worth of runs out of the set.
func drain(runs map[Run]struct{}, appendItem func(Run, []byte) []byte) (body []byte) {
	items := 0
	for run := range runs {
		body = appendItem(run, body)
		delete(runs, run)
		if items++; items == runsPerMessage {
			break
		}
	}
	return body
}

// Package linkstate spreads each gateway's signed records to all the others, as IS-IS does.
//
// A gateway's records say who it is, on what terms it forwards, whom it has links with, and
// which groups its site wants. The package stores and floods them; package routing reads them.
package linkstate

import (
	"bytes"
	"crypto/ecdh"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// The limits on what others can make us store.
const (
	MaxGateways = 10_000
	// MaxBytesPerGateway has room for every page of groups.
	MaxBytesPerGateway = 6 << 20
	// maxRunsPerGateway lets a restart overlap with the records of the runs before it.
	maxRunsPerGateway = 4
	// recordCost is charged for each record on top of its bytes, so that tiny ones count too.
	recordCost = 128
)

// Database holds the newest record in each slot of each run.
type Database struct {
	drops        *drops.Counters
	problems     *problems.Board
	wallClock    func() time.Time
	agreementKey *ecdh.PrivateKey
	changed      chan struct{}
	briefed      chan struct{}
	members      memberIndex
	feeds        map[Topic]*feed // the lock guards what is in each

	mu            sync.Mutex
	self          Run
	trust         *pki.Trust
	entries       map[Run]*entry
	runs          map[ibfproto.GatewayID][]*entry
	conversations map[*Conversation]struct{}
	version       uint64 // of the Gateways
	changes       uint64 // of anything
	lastOffer     time.Time
	tenures       uint32
	forgotten     []*entry // whose groups are still in the index
}

// entry is everything about one run.
type entry struct {
	gateway     *Gateway
	tenure      uint32
	records     map[slot]record
	bytes       int
	groups      int
	pageGroups  map[slot]int
	digest      uint64
	unreachable time.Time // since when; zero while it is reachable
}

// Changed signals after any change of records. Signals merge.
func (d *Database) Changed() <-chan struct{} { return d.changed }

// Changes counts the changes so far.
func (d *Database) Changes() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changes
}

func (d *Database) noteChange() {
	d.changes++
	signal(d.changed)
}

// Self returns our own run.
func (d *Database) Self() Run { return d.self }

// Gateways returns all runs in order, unless they are still as at the version that is passed in.
func (d *Database) Gateways(known uint64) (gateways []*Gateway, version uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if known == d.version {
		return nil, known
	}
	gateways = make([]*Gateway, 0, len(d.entries))
	for _, e := range d.entries {
		gateways = append(gateways, e.gateway)
	}
	slices.SortFunc(gateways, func(a, b *Gateway) int { return a.Compare(b.Run) })
	return gateways, d.version
}

// update is a record that has been checked and read.
type update struct {
	record
	identity *Gateway
	terms    *Terms
	links    []Link
	groups   []groupEntry
}

var (
	errUnknownRun = errors.New("a record came before its identity")
	errLimit      = errors.New("past a limit")
)

// learn takes in a record from a neighbour. The slow checks run outside the lock.
func (d *Database) learn(r record, from *Conversation) {
	if !r.sound() {
		d.drops.Count(drops.RecordMalformed)
		return
	}
	d.mu.Lock()
	var known *Gateway
	if e := d.entries[r.run()]; e != nil {
		known = e.gateway
	}
	news, trust := r.run() != d.self && d.isNews(r), d.trust
	d.mu.Unlock()
	if !news {
		return
	}

	u, err := d.read(slices.Clone(r), known, trust)
	if err == nil {
		d.mu.Lock()
		if trust == d.trust { // otherwise the next offer brings it back
			err = d.store(u, from)
		}
		d.mu.Unlock()
	}
	if u.identity != nil {
		d.unlist() // it may have displaced a run
	}
	if err != nil {
		d.refuse(r.run(), err)
	}
}

func (d *Database) refuse(run Run, err error) {
	_, untrusted := errors.AsType[untrustedError](err)
	switch {
	case untrusted:
		d.problems.Report(problems.Untrusted, run.ID.String(), "a gateway is left out of the overlay: "+err.Error())
		fallthrough
	case errors.Is(err, errUnknownRun):
		d.drops.Count(drops.RecordUntrusted)
	case errors.Is(err, errLimit):
		d.problems.Report(problems.Limit, run.ID.String(), "a gateway's record is refused: "+err.Error())
		d.drops.Count(drops.RecordLimit)
	default:
		d.drops.Count(drops.RecordMalformed)
	}
}

func (d *Database) isNews(r record) bool {
	e := d.entries[r.run()]
	return e == nil || e.records[r.slot()] == nil || e.records[r.slot()].sequence() < r.sequence()
}

// read checks a record's signature and content. known is nil for a run that is new to us.
func (d *Database) read(r record, known *Gateway, trust *pki.Trust) (u update, err error) {
	u.record = r
	if r.slot() == slotIdentity {
		if u.identity, err = readIdentity(r, trust, d.agreementKey, d.wallClock()); err != nil {
			return u, err
		}
		if known == nil {
			known = u.identity
		}
	}
	switch {
	case known == nil:
		return u, errUnknownRun
	case !r.signedBy(known.signingKey):
		return u, errors.New("bad signature")
	case r.slot() == slotTerms:
		u.terms, err = readTerms(r)
	case r.slot() == slotLinks:
		u.links, err = readLinks(r)
	case r.slot().holdsGroups():
		u.groups, err = readGroups(r)
	}
	return u, err
}

// store applies an update and floods it. The caller holds the lock.
func (d *Database) store(u update, from *Conversation) error {
	if !d.isNews(u.record) {
		return nil // another neighbour was quicker
	}
	e, err := d.entryFor(u)
	if err != nil {
		return err
	}
	old := e.records[u.slot()]
	growth := len(u.record) - len(old)
	if old == nil {
		growth += recordCost
	}
	if e.bytes+growth > MaxBytesPerGateway {
		return fmt.Errorf("%w: %s has more than %d MiB of records", errLimit, e.gateway.Identity.Name, MaxBytesPerGateway>>20)
	}
	groups := e.groups - e.pageGroups[u.slot()] + len(u.groups)
	if groups > MaxGroups {
		return fmt.Errorf("%w: %s announces more than %d groups; have it join fewer, or revoke its certificate", errLimit, e.gateway.Identity.Name, MaxGroups)
	}
	e.records[u.slot()], e.bytes, e.digest = u.record, e.bytes+growth, e.digest^old.digest()^u.digest()

	switch s, feed := u.slot(), d.feeds[Topic(u.slot()>>8)]; {
	case feed != nil:
		if u.run() != d.self {
			feed.note(u.run(), uint8(s))
		}
	case s.holdsGroups():
		e.groups, e.pageGroups[s] = groups, len(u.groups)
		before, _ := readGroups(old) // it was read without fault when it was stored
		d.members.replace(u.run(), listing{e.tenure, s}, before, u.groups)
		d.noteChange()
	case s == slotIdentity, s == slotTerms, s == slotLinks:
		e.gateway = e.gateway.with(u)
		d.version++
		d.noteChange()
	}
	for c := range d.conversations {
		if c != from {
			c.queue(u.run(), u.slot())
		}
	}
	return nil
}

// with returns a copy of the gateway that has the update's content.
func (g Gateway) with(u update) *Gateway {
	switch u.slot() {
	case slotIdentity:
		g.Identity = u.identity.Identity // a renewed certificate; a run keeps its keys
	case slotTerms:
		g.Terms = u.terms
	case slotLinks:
		g.Links = u.links
	}
	return &g
}

func (d *Database) entryFor(u update) (*entry, error) {
	run := u.run()
	if e := d.entries[run]; e != nil {
		if u.identity != nil && !bytes.Equal(u.identity.signingKey, e.gateway.signingKey) {
			return nil, errors.New("a run changed its key")
		}
		return e, nil
	}
	if u.identity == nil {
		return nil, errUnknownRun
	}
	if err := d.makeRoom(u.identity); err != nil {
		return nil, err
	}
	d.tenures++
	e := &entry{gateway: u.identity, tenure: d.tenures, records: map[slot]record{}, pageGroups: map[slot]int{}, unreachable: time.Now()}
	d.entries[run], d.runs[run.ID] = e, append(d.runs[run.ID], e)
	return e, nil
}

// makeRoom never displaces a run that is reachable and not found dead, and a fresh one only for a later start.
// Otherwise each displaced run would be news again, and they would chase each other for ever.
func (d *Database) makeRoom(newcomer *Gateway) error {
	runs := d.runs[newcomer.ID]
	if len(runs) == 0 && len(d.runs) >= MaxGateways {
		return fmt.Errorf("%w: the overlay has %d gateways already", errLimit, MaxGateways)
	}
	if len(runs) < maxRunsPerGateway {
		return nil
	}
	i := slices.IndexFunc(runs, func(e *entry) bool {
		earlier := e.gateway.Started.Before(newcomer.Started)
		switch {
		case e.gateway.Run == d.self:
			return false
		case e.unreachable.IsZero():
			return earlier && slices.ContainsFunc(runs, func(other *entry) bool { return other.gateway.Outlives(e.gateway) })
		}
		return earlier || time.Since(e.unreachable) > keepSuperseded
	})
	if i < 0 {
		return fmt.Errorf("%w: %d gateways run under the name %s", errLimit, len(runs), newcomer.Identity.Name)
	}
	d.forget(runs[i])
	return nil
}

// forget leaves the run's groups to unlist, which the caller calls once it has let go of the lock.
func (d *Database) forget(e *entry) {
	run := e.gateway.Run
	d.forgotten = append(d.forgotten, e)
	delete(d.entries, run)
	if d.runs[run.ID] = slices.DeleteFunc(d.runs[run.ID], func(other *entry) bool { return other == e }); len(d.runs[run.ID]) == 0 {
		delete(d.runs, run.ID)
	}
	for c := range d.conversations {
		c.unqueue(run)
	}
	for _, feed := range d.feeds {
		delete(feed.unread, run)
	}
	d.version++
	d.noteChange()
}

// unlist takes forgotten runs out of the index, a page at a time.
func (d *Database) unlist() {
	d.mu.Lock()
	forgotten := d.forgotten
	d.forgotten = nil
	d.mu.Unlock()
	for _, e := range forgotten {
		for s, r := range e.records {
			if s.holdsGroups() {
				before, _ := readGroups(r) // it was read without fault when it was stored
				d.members.replace(e.gateway.Run, listing{e.tenure, s}, before, nil)
			}
		}
		d.mu.Lock()
		d.noteChange()
		d.mu.Unlock()
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

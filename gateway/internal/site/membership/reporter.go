package membership

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

const (
	// repeatAfter is the pause before a change is reported again (section 8.11).
	repeatAfter = 500 * time.Millisecond
	// An older version takes a packet for each group, and a router's processor only so many.
	reportsPerSecond, reportBurst = 2000, 256
)

// ReporterConfig connects a Reporter to its interface.
type ReporterConfig struct {
	// Version is the newest that we speak.
	Version Version
	// Deferential makes answers in an older version come after every other host's.
	// Those hosts keep quiet once they hear ours, and our own Router must hear them.
	Deferential bool
	Send        func(packet []byte)
	// Blunted is told of a source-specific group that is reported in a version that cannot name sources.
	Blunted func(group netip.Addr, version Version)
}

// Reporter is a host on one interface, in one family (section 5), whose memberships are
// other people's (RFC 4605, section 4.1). It is not safe for concurrent use.
type Reporter struct {
	config ReporterConfig
	// Address is the one that our reports come from.
	Address netip.Addr

	joined map[netip.Addr]interest.Filter
	pace   *rate.Limiter

	querier           netip.Addr
	querierUntil      time.Time
	olderQuerierUntil [NoLeave + 1]time.Time // by version (section 7.2.1)
	robustness        int

	changes        map[netip.Addr]*change
	fresh, repeats []netip.Addr // into changes, in the order in which they are due

	generalAt  time.Time           // when to answer a general query; zero if none waits
	unanswered []netip.Addr        // the groups that are left of an answer
	specific   map[netip.Addr]*ask // by group
}

// change is what is yet to be repeated about a group (section 5.1).
type change struct {
	mode    int                // reports of the filter's mode
	sources map[netip.Addr]int // reports of each source
	// fresh and repeatAt say in which of the queues it stands.
	fresh    bool
	repeatAt time.Time
}

// ask is a specific query that waits for its answer.
type ask struct {
	at      time.Time
	sources []netip.Addr // none asks about the whole group
}

// NewReporter returns a host that has joined nothing.
func NewReporter(config ReporterConfig, address netip.Addr) *Reporter {
	return &Reporter{
		config: config, Address: address, pace: rate.NewLimiter(reportsPerSecond, reportBurst), robustness: defaultRobustness,
		joined: map[netip.Addr]interest.Filter{}, changes: map[netip.Addr]*change{}, specific: map[netip.Addr]*ask{},
	}
}

// Querier returns who has queried lately, if anybody has.
func (r *Reporter) Querier(now time.Time) (netip.Addr, bool) {
	return r.querier, now.Before(r.querierUntil)
}

func (r *Reporter) version(now time.Time) Version {
	for version := NoLeave; version > r.config.Version; version-- {
		if now.Before(r.olderQuerierUntil[version]) {
			return version
		}
	}
	return r.config.Version
}

// Set states what we want of a group. The next Advance reports any change.
func (r *Reporter) Set(group netip.Addr, filter interest.Filter) {
	before := r.joined[group]
	if filter.Equal(before) {
		return
	}
	if r.joined[group] = filter; filter.Empty() {
		delete(r.joined, group)
	}
	c := r.changes[group]
	if c == nil {
		c = &change{sources: map[netip.Addr]int{}}
		r.changes[group] = c
	}
	if filter.Exclude != before.Exclude {
		c.mode = r.robustness
		clear(c.sources)
	} else {
		for _, source := range slices.Concat(before.Sources, filter.Sources) {
			if before.Wants(source) != filter.Wants(source) {
				c.sources[source] = r.robustness
			}
		}
	}
	if !c.fresh {
		c.fresh, r.fresh = true, append(r.fresh, group)
	}
}

// Repeat reports every group again, for a link that may have lost all that we said.
func (r *Reporter) Repeat(now time.Time) { r.answerAllAt(now) }

func (r *Reporter) answerAllAt(at time.Time) {
	if r.generalAt.IsZero() || at.Before(r.generalAt) {
		r.generalAt = at
	}
}

// Receive takes in a query (section 5.2). Other hosts' reports suppress none of ours, since a snooping switch needs each port's.
func (r *Reporter) Receive(from netip.Addr, query Query, now time.Time) {
	r.robustness = max(query.Robustness, defaultRobustness)
	// Half of the time is left for the answer to take.
	at := now.Add(rand.N(query.MaxResponse/2 + 1))
	if !query.Group.IsValid() {
		r.querier, r.querierUntil = from, now.Add(time.Duration(r.robustness)*cmp.Or(query.Interval, DefaultQueryInterval)+query.MaxResponse)
		r.olderQuerierUntil[query.Version] = r.querierUntil
	}
	if r.config.Deferential && r.version(now) != Current {
		at = now.Add(query.MaxResponse + query.MaxResponse/20)
	}
	switch waiting := r.specific[query.Group]; {
	case !query.Group.IsValid():
		r.answerAllAt(at)
	case r.joined[query.Group].Empty():
	case waiting == nil:
		r.specific[query.Group] = &ask{at, query.Sources}
	default:
		if waiting.sources = nil; at.Before(waiting.at) { // the whole state answers any two questions
			waiting.at = at
		}
	}
}

// Advance sends what is due, as far as the pace allows. Call it after a change, and about ten times a second.
func (r *Reporter) Advance(now time.Time) {
	w := &reportWriter{from: r.Address, send: func(packet []byte) { r.pace.ReserveN(now, 1); r.config.Send(packet) }}
	defer w.flush()
	room := func() bool { return r.pace.TokensAt(now) >= 1 }
	for group, a := range r.specific {
		if !now.Before(a.at) && room() {
			delete(r.specific, group)
			r.answer(w, group, a.sources, now)
		}
	}
	for ; len(r.fresh) > 0 && room(); r.fresh = r.fresh[1:] {
		r.changes[r.fresh[0]].fresh = false
		r.reportChange(w, r.fresh[0], now)
	}
	for ; len(r.repeats) > 0 && !now.Before(r.changes[r.repeats[0]].repeatAt) && room(); r.repeats = r.repeats[1:] {
		r.changes[r.repeats[0]].repeatAt = time.Time{}
		r.reportChange(w, r.repeats[0], now)
	}
	// An answer that is under way ends first, or the last groups might never have their turn.
	if len(r.unanswered) == 0 && !r.generalAt.IsZero() && !now.Before(r.generalAt) {
		r.generalAt, r.unanswered = time.Time{}, slices.Collect(maps.Keys(r.joined))
	}
	for ; len(r.unanswered) > 0 && room(); r.unanswered = r.unanswered[1:] {
		r.answer(w, r.unanswered[0], nil, now)
	}
}

func (r *Reporter) answer(w *reportWriter, group netip.Addr, asked []netip.Addr, now time.Time) {
	switch filter, version := r.joined[group], r.version(now); {
	case filter.Empty():
	case version != Current:
		r.reportOlder(w, group, version)
	case len(asked) > 0:
		if wanted := slices.DeleteFunc(slices.Clone(asked), func(source netip.Addr) bool { return !filter.Wants(source) }); len(wanted) > 0 {
			w.add(Record{Kind: IsInclude, Group: group, Sources: wanted})
		}
	case filter.Exclude:
		w.add(Record{Kind: IsExclude, Group: group, Sources: filter.Sources})
	default:
		w.add(Record{Kind: IsInclude, Group: group, Sources: filter.Sources})
	}
}

func (r *Reporter) reportOlder(w *reportWriter, group netip.Addr, version Version) {
	switch {
	case !r.joined[group].Empty():
		if w.add(Record{Kind: IsExclude, Group: group, Version: version}); reserved.SourceSpecific(group) {
			r.config.Blunted(group, version)
		}
	case version != NoLeave:
		w.add(Record{Kind: ToInclude, Group: group, Version: version})
	}
}

// reportChange sends one report of a change, and queues the next.
func (r *Reporter) reportChange(w *reportWriter, group netip.Addr, now time.Time) {
	c := r.changes[group]
	records := c.next(group, r.joined[group])
	if version := r.version(now); version == Current {
		for _, record := range records {
			w.add(record)
		}
	} else if len(records) > 0 {
		r.reportOlder(w, group, version)
	}
	switch {
	case c.fresh || !c.repeatAt.IsZero(): // it stands in the other queue
	case c.mode > 0 || len(c.sources) > 0:
		c.repeatAt, r.repeats = now.Add(repeatAfter), append(r.repeats, group)
	default:
		delete(r.changes, group)
	}
}

// next returns the records of one report, and counts it.
func (c *change) next(group netip.Addr, filter interest.Filter) (records []Record) {
	if c.mode > 0 {
		if c.mode--; filter.Exclude {
			return []Record{{Kind: ToExclude, Group: group, Sources: filter.Sources}}
		}
		return []Record{{Kind: ToInclude, Group: group, Sources: filter.Sources}}
	}
	allow, block := Record{Kind: Allow, Group: group}, Record{Kind: Block, Group: group}
	for _, source := range slices.SortedFunc(maps.Keys(c.sources), netip.Addr.Compare) {
		if filter.Wants(source) {
			allow.Sources = append(allow.Sources, source)
		} else {
			block.Sources = append(block.Sources, source)
		}
		if c.sources[source]--; c.sources[source] == 0 {
			delete(c.sources, source)
		}
	}
	return slices.DeleteFunc([]Record{allow, block}, func(record Record) bool { return len(record.Sources) == 0 })
}

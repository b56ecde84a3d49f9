package membership

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

// group is the state of section 6.2.
type group struct {
	router  *Router
	address netip.Addr
	host    netip.Addr // whose report made the entry
	joined  time.Time
	// responsive is set once a host has answered a query or has left.
	responsive bool

	exclude bool
	timer   // runs in exclude mode only
	sources map[netip.Addr]*source

	olderHostUntil [NoLeave + 1]time.Time // by version (section 7.3.2)
	nextQuery      time.Time              // zero while none is pending
	reported       interest.Filter
}

type source struct {
	timer // stopped for a source that nobody wants, in exclude mode
	host  netip.Addr
}

type timer struct {
	expires     time.Time // zero while stopped
	queriesLeft int
}

func (t *timer) running() bool { return !t.expires.IsZero() }

// lowerTo never prolongs, so a repeated leave does not delay the end.
func (t *timer) lowerTo(deadline time.Time) bool {
	if !t.expires.After(deadline) {
		return false
	}
	t.expires = deadline
	return true
}

// apply is the tables of sections 6.4.1 and 6.4.2.
func (g *group) apply(host netip.Addr, record Record, now time.Time) {
	holds := now.Add(g.router.membershipInterval())
	if !g.adaptToOlderHosts(&record, now, holds) {
		return
	}
	listed := make(map[netip.Addr]bool, len(record.Sources))
	for _, address := range record.Sources {
		listed[address] = true
	}

	switch record.Kind {
	case IsInclude, Allow, ToInclude:
		g.addMissing(host, record.Sources, holds)
		for address, s := range g.sources {
			if listed[address] {
				s.expires = holds
			}
		}
		if record.Kind == ToInclude {
			g.querySources(now, func(address netip.Addr) bool { return !listed[address] })
			g.query(&g.timer, now)
		}

	case Block:
		if g.exclude {
			g.addMissing(host, record.Sources, g.expires)
		}
		g.querySources(now, func(address netip.Addr) bool { return listed[address] })

	case IsExclude, ToExclude:
		// Coming from include mode, nobody has asked for a new source, so its timer is stopped.
		// In exclude mode somebody may still want it.
		expires := g.expires
		if g.exclude && record.Kind == IsExclude {
			expires = holds
		}
		g.keepOnly(listed)
		g.addMissing(host, record.Sources, expires)
		if record.Kind == ToExclude {
			g.querySources(now, func(netip.Addr) bool { return true })
		}
		g.exclude, g.expires = true, holds
	}
}

// adaptToOlderHosts is section 7.3.2. It reports false for a record that must be ignored.
func (g *group) adaptToOlderHosts(record *Record, now, holds time.Time) bool {
	if record.Version != Current && record.Kind == IsExclude {
		g.olderHostUntil[record.Version] = holds
	}
	// Our own queries make every host as old as they are.
	ours := g.router.config.Version
	cannotLeave := ours == NoLeave || now.Before(g.olderHostUntil[NoLeave])
	if ours == Current && !cannotLeave && !now.Before(g.olderHostUntil[NoSources]) {
		return true
	}
	if record.Kind == ToExclude {
		record.Sources = nil
	}
	return record.Kind != Block && (record.Kind != ToInclude || !cannotLeave)
}

func (g *group) addMissing(host netip.Addr, addresses []netip.Addr, expires time.Time) {
	r := g.router
	// Where hosts have shares, one cannot take all of a group's sources either.
	left := MaxSourcesPerGroup
	if r.config.HostShare > 0 {
		left = hostSourcesPerGroup
		for _, s := range g.sources {
			if s.host == host {
				left--
			}
		}
	}
	for _, address := range addresses {
		if g.sources[address] != nil {
			continue
		}
		if !r.admit(host, g.address, left > 0 && len(g.sources) < MaxSourcesPerGroup && r.sources < MaxSources) {
			return
		}
		g.sources[address] = &source{timer: timer{expires: expires}, host: host}
		r.sources++
		left--
	}
}

func (g *group) keepOnly(listed map[netip.Addr]bool) {
	for address := range g.sources {
		if !listed[address] {
			g.remove(address)
		}
	}
}

func (g *group) remove(address netip.Addr) {
	g.router.release(g.sources[address].host)
	g.router.sources--
	delete(g.sources, address)
}

func (g *group) querySources(now time.Time, chosen func(netip.Addr) bool) {
	for address, s := range g.sources {
		if chosen(address) {
			g.query(&s.timer, now)
		}
	}
}

// query begins to ask whether anybody still wants the group or a source (section 6.6.3).
// Other routers lower their timers when they hear the query.
func (g *group) query(t *timer, now time.Time) {
	if r := g.router; r.querying() && t.lowerTo(now.Add(r.lastMemberTime())) {
		t.queriesLeft, g.nextQuery = r.robustness, now
	}
}

// lower follows another router's query.
func (g *group) lower(sources []netip.Addr, deadline time.Time) {
	if len(sources) == 0 {
		g.lowerTo(deadline)
	}
	for _, address := range sources {
		if s := g.sources[address]; s != nil {
			s.lowerTo(deadline)
		}
	}
}

// sendQueries sends the specific queries that are due. Those that a host has answered already
// are marked, so that other routers do not lower their timers again.
func (g *group) sendQueries(now time.Time) {
	if g.nextQuery.IsZero() || now.Before(g.nextQuery) {
		return
	}
	r := g.router
	g.nextQuery = time.Time{}
	due := func(t *timer) bool {
		if t.queriesLeft == 0 {
			return false
		}
		if t.queriesLeft--; t.queriesLeft > 0 {
			g.nextQuery = now.Add(lastMemberInterval)
		}
		return true
	}
	answered := func(t *timer) bool { return t.expires.After(now.Add(r.lastMemberTime())) }

	if due(&g.timer) {
		r.send(Query{Group: g.address, MaxResponse: lastMemberInterval, Suppress: answered(&g.timer)})
	}
	lists := map[bool][]netip.Addr{}
	for address, s := range g.sources {
		if due(&s.timer) {
			lists[answered(&s.timer)] = append(lists[answered(&s.timer)], address)
		}
	}
	for _, suppress := range []bool{true, false} {
		slices.SortFunc(lists[suppress], netip.Addr.Compare)
		for sources := range slices.Chunk(lists[suppress], maxQuerySources) {
			r.send(Query{Group: g.address, Sources: sources, MaxResponse: lastMemberInterval, Suppress: suppress})
		}
	}
}

// expire is sections 6.3 and 6.5.
func (g *group) expire(now time.Time) {
	if g.exclude && !now.Before(g.expires) {
		g.exclude, g.timer = false, timer{}
	}
	for address, s := range g.sources {
		if !now.Before(s.expires) {
			if s.timer = (timer{}); !g.exclude {
				g.remove(address)
			}
		}
	}
}

func (g *group) filter() interest.Filter {
	filter := interest.Filter{Exclude: g.exclude}
	for address, s := range g.sources {
		if s.running() != g.exclude {
			filter.Sources = append(filter.Sources, address)
		}
	}
	slices.SortFunc(filter.Sources, netip.Addr.Compare)
	return filter
}

// nextTimer is for a group that wants something, and so has a timer running.
func (g *group) nextTimer() (next time.Time) {
	consider := func(t time.Time) {
		if !t.IsZero() && (next.IsZero() || t.Before(next)) {
			next = t
		}
	}
	consider(g.expires)
	consider(g.nextQuery)
	for _, s := range g.sources {
		consider(s.expires)
	}
	return next
}

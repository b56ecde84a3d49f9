// Package membership learns which groups and sources the hosts on one interface want, and asks its routers for others.
//
// Router and Reporter are the two sides of IGMPv3 (RFC 3376), which MLDv2 (RFC 3810) repeats with longer
// addresses, so each serves both. Section numbers are those of RFC 3376.
// They do no I/O and read no clock.
package membership

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

// The timers of section 8.
const (
	DefaultQueryInterval = 125 * time.Second
	defaultRobustness    = 2
	maxResponse          = 10 * time.Second
	lastMemberInterval   = time.Second
	// hurriedResponse is for a query whose answers traffic is waiting on, as at start-up.
	hurriedResponse = 500 * time.Millisecond
)

// The limits, for each interface and family.
const (
	MaxGroups           = 50_000
	MaxSourcesPerGroup  = 256
	MaxSources          = 100_000
	hostSourcesPerGroup = 64
)

// Config connects a Router to its interface. The router calls the functions from its methods.
type Config struct {
	QueryInterval time.Duration
	// Version is the one that we query in. It must be the oldest of any router on the link (section 7.3.1).
	Version Version
	// HostShare, if not zero, bounds the groups and sources that one host's reports can add.
	HostShare int
	// Carries picks the groups that are worth remembering.
	Carries func(group netip.Addr) bool
	Send    func(Query)
	Changed func(group netip.Addr, wanted interest.Filter)
	Refused func(reason drops.Reason, host, group netip.Addr)
	// Mismatched is told of each general query in another version than ours.
	Mismatched func(router netip.Addr, theirs, ours Version)
	// Unanswered, if set, is told of a join that lapses with no query answered and no leave.
	Unanswered func(host, group netip.Addr)
}

// Router is the state of one family on one interface. It is not safe for concurrent use.
type Router struct {
	config Config
	// Address is the one that our queries come from. The lowest on a link is its querier.
	Address netip.Addr

	// The querier's values hold for all routers (sections 4.1.6 and 4.1.7).
	robustness    int
	queryInterval time.Duration

	otherQuerier      netip.Addr // not valid while we are the querier
	otherQuerierUntil time.Time
	nextQuery         time.Time
	startupQueries    int

	groups    map[netip.Addr]*group
	sources   int
	added     map[netip.Addr]int // entries, by the host that caused them
	nextTimer time.Time          // no group needs attention before this
}

// NewRouter returns a router that sends its first query at the first Advance.
func NewRouter(config Config, address netip.Addr) *Router {
	return &Router{
		config: config, Address: address, robustness: defaultRobustness, queryInterval: config.QueryInterval,
		startupQueries: defaultRobustness, groups: map[netip.Addr]*group{}, added: map[netip.Addr]int{},
	}
}

// Querier returns the address of the link's querier, which may be ours.
func (r *Router) Querier() netip.Addr {
	if r.querying() {
		return r.Address
	}
	return r.otherQuerier
}

// Filter returns what the hosts want of a group.
func (r *Router) Filter(group netip.Addr) interest.Filter {
	if g := r.groups[group]; g != nil {
		return g.reported
	}
	return interest.Filter{}
}

// Round is the time within which a host that gets our queries reports each of its groups.
func (r *Router) Round() time.Duration { return r.queryInterval + r.responseTime() }

func (r *Router) querying() bool { return !r.otherQuerier.IsValid() }

func (r *Router) responseTime() time.Duration {
	if r.config.Version == NoLeave {
		return maxResponse // an IGMPv1 query cannot name another
	}
	return min(maxResponse, r.queryInterval/2)
}

// membershipInterval is how long a report holds (section 8.4).
func (r *Router) membershipInterval() time.Duration {
	return time.Duration(r.robustness)*r.queryInterval + r.responseTime()
}

// lastMemberTime is how long others have to speak up after one host leaves (section 8.10).
func (r *Router) lastMemberTime() time.Duration {
	return time.Duration(r.robustness) * lastMemberInterval
}

// Receive takes in a message from the link.
func (r *Router) Receive(message Message, now time.Time) {
	if message.Query != nil {
		r.heardQuery(message.From, message.Query, now)
	}
	for _, record := range message.Records {
		r.heardRecord(message.From, record, now)
	}
}

func (r *Router) heardQuery(from netip.Addr, query *Query, now time.Time) {
	if !query.Group.IsValid() && query.Version != r.config.Version {
		r.config.Mismatched(from, query.Version, r.config.Version)
	}
	// Section 6.6.2. Switches query from the unspecified address, and take no part (RFC 4541).
	beatsUs := from.Less(r.Address) || r.Address.IsUnspecified()
	if !from.IsUnspecified() && beatsUs {
		r.robustness, r.queryInterval = defaultRobustness, DefaultQueryInterval
		if query.Robustness > 0 {
			r.robustness = query.Robustness
		}
		if query.Interval > 0 {
			r.queryInterval = query.Interval
		}
		r.otherQuerier, r.startupQueries = from, 0
		r.otherQuerierUntil = now.Add(time.Duration(r.robustness)*r.queryInterval + r.responseTime()/2)
	}
	// Section 6.6.1.
	if g := r.groups[query.Group]; g != nil && !query.Suppress {
		g.lower(query.Sources, now.Add(time.Duration(r.robustness)*max(query.MaxResponse, lastMemberInterval)))
		r.settle(g, now)
	}
}

func (r *Router) heardRecord(host netip.Addr, record Record, now time.Time) {
	if !r.config.Carries(record.Group) {
		return
	}
	if reserved.SourceSpecific(record.Group) && (record.Kind == IsExclude || record.Kind == ToExclude || record.Version != Current) {
		// RFC 4604, section 3: these groups are joined by naming a source, or not at all.
		r.config.Refused(drops.MembershipAnySource, host, record.Group)
		return
	}
	g := r.groups[record.Group]
	if g == nil {
		if !r.admit(host, record.Group, len(r.groups) < MaxGroups) {
			return
		}
		g = &group{router: r, address: record.Group, host: host, joined: now, sources: map[netip.Addr]*source{}}
		r.groups[record.Group] = g
	}
	// An older host's answer is like its join, which it repeats unasked for a while.
	answer := record.Kind <= IsExclude && (record.Version == Current || now.Sub(g.joined) > r.responseTime())
	g.responsive = g.responsive || answer || record.Leaves()
	g.apply(host, record, now)
	r.settle(g, now)
}

// admit charges a new entry to a host, if there is room and the host is within its share.
func (r *Router) admit(host, group netip.Addr, room bool) bool {
	if !room || r.config.HostShare > 0 && r.added[host] >= r.config.HostShare {
		r.config.Refused(drops.MembershipLimit, host, group)
		return false
	}
	r.added[host]++
	return true
}

func (r *Router) release(host netip.Addr) {
	if r.added[host]--; r.added[host] == 0 {
		delete(r.added, host)
	}
}

// Advance runs the timers. Call it about ten times a second; it is cheap while none is due.
func (r *Router) Advance(now time.Time) {
	if !r.querying() && !now.Before(r.otherQuerierUntil) {
		// Reports are about to lapse, so we begin as at start-up, with a hurried query.
		r.otherQuerier, r.nextQuery, r.startupQueries = netip.Addr{}, now, defaultRobustness
		r.robustness, r.queryInterval = defaultRobustness, r.config.QueryInterval
	}
	if r.querying() && !now.Before(r.nextQuery) {
		response, pause := r.responseTime(), r.queryInterval
		if r.startupQueries == defaultRobustness {
			response = hurriedResponse
		}
		if r.startupQueries = max(r.startupQueries-1, 0); r.startupQueries > 0 {
			pause /= 4
		}
		r.nextQuery = now.Add(pause)
		r.send(Query{MaxResponse: response})
	}
	if !now.Before(r.nextTimer) {
		r.nextTimer = now.Add(r.queryInterval)
		for _, g := range r.groups {
			r.settle(g, now)
		}
	}
}

// Refresh forgets the groups that are no longer carried, and asks the hosts about the rest.
func (r *Router) Refresh(now time.Time) {
	for _, g := range r.groups {
		if !r.config.Carries(g.address) {
			g.exclude = false
			g.keepOnly(nil)
			r.settle(g, now)
		}
	}
	r.Ask()
}

// Ask has the hosts report at once.
func (r *Router) Ask() { r.send(Query{MaxResponse: hurriedResponse}) }

// settle runs a group's timers, and reports any change in what it wants.
func (r *Router) settle(g *group, now time.Time) {
	g.expire(now)
	g.sendQueries(now)
	if wanted := g.filter(); !wanted.Equal(g.reported) {
		g.reported = wanted
		r.config.Changed(g.address, wanted)
	}
	if g.reported.Empty() {
		if !g.responsive && r.config.Unanswered != nil && now.Sub(g.joined) >= r.Round() && r.config.Carries(g.address) {
			r.config.Unanswered(g.host, g.address)
		}
		delete(r.groups, g.address)
		r.release(g.host)
	} else if next := g.nextTimer(); next.Before(r.nextTimer) {
		r.nextTimer = next
	}
}

func (r *Router) send(query Query) {
	query.Robustness, query.Interval, query.Version = r.robustness, r.queryInterval, r.config.Version
	r.config.Send(query)
}

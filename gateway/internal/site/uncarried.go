package site

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/internal/reserved"
)

// Uncarried is a group or a broadcast port that is in use at the site, and that the config leaves out.
type Uncarried struct {
	Use
	Host netip.Addr // the last one
	Seen time.Time
}

// Use is one way in which that is used on one port.
type Use struct {
	Group     netip.Addr // not valid for a broadcast
	Port      uint16     // of a broadcast
	Interface string
	Joined    bool // and not sent to
}

// chatterPorts are those of DHCP, NetBIOS, Dropbox and Spotify.
var chatterPorts = []uint16{67, 68, 137, 138, 17500, 57621}

// Chatter reports whether the hosts of any LAN may do this unasked, as they do mDNS.
func (u Use) Chatter() bool {
	return u.Group.IsLinkLocalMulticast() || slices.Contains(chatterPorts, u.Port)
}

const (
	// Chatter has a list of its own, so that it pushes out nothing that matters.
	maxUncarried, maxChatter = 64, 16
	// uncarriedMemory is two rounds of queries.
	uncarriedMemory = 5 * time.Minute
)

// uncarried remembers the latest such uses.
type uncarried struct {
	mu             sync.Mutex
	chatter, other *simplelru.LRU[Use, Uncarried]
}

func newUncarried() *uncarried {
	u := new(uncarried)
	u.chatter, _ = simplelru.NewLRU[Use, Uncarried](maxChatter, nil) // only a size below 1 fails
	u.other, _ = simplelru.NewLRU[Use, Uncarried](maxUncarried, nil)
	return u
}

func (u *uncarried) note(use Use, host netip.Addr, goesOn bool, now time.Time) {
	if use.Group.IsValid() && reserved.NeverCarried(netip.PrefixFrom(use.Group, use.Group.BitLen())) {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	list := u.other
	if use.Chatter() {
		list = u.chatter
	}
	if goesOn {
		list.Add(use, Uncarried{use, host, now})
	} else {
		list.Remove(use)
	}
}

// list leaves out what a reload has since added to the scope.
func (u *uncarried) list(scope *Scope, now time.Time) []Uncarried {
	u.mu.Lock()
	defer u.mu.Unlock()
	var all []Uncarried
	for _, list := range []*simplelru.LRU[Use, Uncarried]{u.other, u.chatter} {
		entries := slices.DeleteFunc(list.Values(), func(e Uncarried) bool {
			return now.Sub(e.Seen) > uncarriedMemory || scope.Carries(e.Group) || slices.Contains(scope.Broadcast, e.Port)
		})
		slices.SortFunc(entries, func(a, b Uncarried) int {
			return cmp.Or(a.Group.Compare(b.Group), cmp.Compare(a.Port, b.Port), cmp.Compare(a.Interface, b.Interface))
		})
		all = append(all, entries...)
	}
	return all
}

// noteJoin lists a group that is not carried, or takes it off the list at a leave.
func (p *port) noteJoin(host, group netip.Addr, joined bool, now time.Time) {
	if !p.site.scope.Load().Carries(group) {
		p.site.uncarried.note(Use{Group: group, Interface: p.name, Joined: true}, host, joined, now)
	}
}

// noteSent lists a group or a broadcast port that is not carried.
func (p *port) noteSent(host netip.Addr, use Use) {
	if use.Interface = p.name; p.kind != kindOverlay && p.kind != kindUpstream {
		p.site.uncarried.note(use, host, true, time.Now())
	}
}

package link

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// State is how far a link has come.
type State string

// The states of a link.
const (
	Dialling   State = "dialling"    // no connection yet
	Probing    State = "probing"     // connected, and waiting for UDP to work both ways
	UDPBlocked State = "udp_blocked" // and it has not, although TCP does
	Damped     State = "damped"      // it works, but has flapped and is held back
	Up         State = "up"
)

// Info describes a link, or an address with which there is none yet.
type Info struct {
	ID             ibfproto.GatewayID // zero while dialling
	Name           string
	Address        netip.AddrPort
	Target         string // the configured peer, while dialling
	State          State
	Err            error
	Since          time.Time
	Cost           uint16
	Sessions       int
	Renewing       bool
	RoundTrip      time.Duration
	PathMTU        int
	ClockSkew      time.Duration
	KeyUpdates     uint32
	Sent, Received Count
}

// Count is the packets that a link has carried one way, and their bytes with the shims.
type Count struct{ Packets, Bytes uint64 }

type traffic struct{ sent, received counter }

type counter struct{ packets, bytes atomic.Uint64 }

func (c *counter) add(packets, bytes int) {
	c.packets.Add(uint64(packets))
	c.bytes.Add(uint64(bytes))
}

func (c *counter) load() Count { return Count{c.packets.Load(), c.bytes.Load()} }

// Links describes each neighbour that has a session, and each address that has not answered.
func (m *Manager) Links() []Info {
	m.mu.Lock()
	defer m.mu.Unlock()
	var links []Info
	for _, p := range m.peers {
		if len(p.sessions) > 0 {
			links = append(links, m.describe(p))
		}
	}
	for _, t := range m.targets {
		if len(t.dialers) == 0 {
			links = append(links, Info{Target: t.name, State: Dialling, Err: errors.New("the name has no address yet")})
		}
		for _, d := range t.dialers {
			if p := m.peers[d.neighbour]; (p == nil || len(p.sessions) == 0) && !errors.Is(d.lastErr, errOurselves) {
				links = append(links, Info{Address: d.address, Target: t.name, State: Dialling, Err: d.lastErr})
			}
		}
	}
	slices.SortFunc(links, func(a, b Info) int {
		return cmp.Or(cmp.Compare(a.Target, b.Target), cmp.Compare(a.Name, b.Name), a.Address.Compare(b.Address))
	})
	return links
}

func (m *Manager) describe(p *peer) Info {
	s := cmp.Or(p.active, p.sessions[0])
	info := Info{
		ID: s.peer.ID, Name: p.name, Address: s.address, State: Probing, Since: p.changed, Sessions: len(p.sessions),
		PathMTU: s.path.mtu(), ClockSkew: time.Duration(s.skew.Load()), KeyUpdates: s.sealer.key.Load().number,
		Renewing: slices.ContainsFunc(p.sessions, func(s *session) bool { return s.outdated.Load() }),
		Sent:     p.traffic.sent.load(), Received: p.traffic.received.load(),
	}
	if remote := s.remote.Load(); remote != nil {
		info.Address = *remote
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	info.RoundTrip = s.liveness.roundTrip
	switch table := m.table.Load(); {
	case p.active != nil:
		info.State, info.Cost = Up, table.neighbours[table.index[info.ID]].Cost
	case s.up.Load():
		info.State = Damped
	case s.liveness.blocked:
		info.State, info.Err = UDPBlocked, s.blockedError()
	}
	return info
}

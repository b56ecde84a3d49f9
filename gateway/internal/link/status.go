package link

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/envelope"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// State is how far a link has come.
type State string

// The states of a link.
const (
	Dialling   State = "dialling"    // no connection yet
	Probing    State = "probing"     // connected, and waiting for UDP to work both ways
	UDPBlocked State = "udp_blocked" // and it has not, although TCP does
	Up         State = "up"
)

// Info describes a link, or an address with which there is none yet.
type Info struct {
	ID             ibfproto.GatewayID // zero while dialling
	Name           string
	Version        string
	Address        netip.AddrPort
	Local          netip.Addr // our end of it
	Target         string     // the configured peer, while dialling
	State          State
	Err            error
	Since          time.Time
	Cost           uint16
	Sessions       int
	Renewing       bool
	Carrier        string
	Damped         bool
	RoundTrip      time.Duration
	PathMTU        int
	ClockSkew      time.Duration
	KeyUpdates     uint32
	Sent, Received Count

	Repair             time.Duration // as agreed; zero if it is off
	Rate               uint64
	Outward, Inward    Loss
	Resent, QueueDrops uint64
	QueueDelay         time.Duration
}

// Loss is the share of one direction's datagrams that were lost of late.
type Loss struct{ BeforeRepair, AfterRepair float64 }

func lossOf(sample channel.Sample, repair time.Duration) Loss {
	if repair == 0 {
		return Loss{sample.Loss(), sample.Loss()}
	}
	return Loss{sample.Loss(), sample.LossAfterRepair()}
}

// Count is the packets that a link has carried one way, and their bytes with the shims.
type Count struct{ Packets, Bytes uint64 }

func (c *Count) add(packet []byte) {
	if envelope.KindOf(packet) != envelope.Probe {
		c.Packets, c.Bytes = c.Packets+1, c.Bytes+uint64(len(packet))
	}
}

// Links describes each neighbour that has a session, and each address that has not answered.
func (m *Manager) Links() []Info {
	m.mu.Lock()
	defer m.mu.Unlock()
	var links []Info
	for _, p := range m.peers {
		if len(p.connections) > 0 {
			links = append(links, m.describe(p))
		}
	}
	connected := map[netip.AddrPort]bool{}
	for _, c := range m.table.Load().connections {
		connected[c.Remote] = true
	}
	for _, t := range m.targets {
		if len(t.dialers) == 0 {
			links = append(links, Info{Target: t.name, State: Dialling, Err: errors.New("the name has no address yet")})
		}
		for _, d := range t.dialers {
			if p := m.peers[d.neighbour]; (p == nil || len(p.connections) == 0) && !errors.Is(d.lastErr, errOurselves) && !connected[d.address] {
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
	c := cmp.Or(p.serving, p.connections[0])
	facts, path := c.Facts(), c.channelInfo()
	counts, rate := p.traffic.snapshot()
	info := Info{
		ID: c.Peer.ID, Name: p.name, Version: c.Theirs.Version, Address: path.Remote, Local: c.Local, State: Probing, Since: p.changed,
		Sessions: len(p.connections), Renewing: slices.ContainsFunc(p.connections, func(c *connection) bool { return c.Facts().Outdated }),
		RoundTrip: path.RoundTrip, PathMTU: path.PathMTU, ClockSkew: facts.Skew, KeyUpdates: path.KeyUpdates,
		Sent: counts.sent, Received: counts.received, Repair: path.Deadline, Rate: rate,
		Outward: lossOf(path.Outward, path.Deadline), Inward: lossOf(path.Inward, path.Deadline),
		Resent: counts.Resent, QueueDrops: counts.queue.Dropped, QueueDelay: counts.queue.Delay,
	}
	if info.Err = c.blockedError(); p.serving != nil {
		info.State, info.Cost, info.Carrier, info.Damped = Up, p.cost, path.Carrier.String(), m.dampers[info.ID].damps(time.Now())
	} else if info.Err != nil {
		info.State = UDPBlocked
	}
	return info
}

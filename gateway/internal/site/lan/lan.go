// Package lan presents the multicast and broadcast on an Ethernet interface as a netstack link endpoint,
// with no help from the kernel's multicast routing, and elects the LAN's forwarder.
package lan

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
)

// Config connects a LAN to its site.
type Config struct {
	Name string // of the interface
	Self linkstate.Run
	// Upstream is set if we only take from it.
	Upstream bool
	Port     Port
	// Sign signs our hellos.
	Sign func(text []byte) []byte

	Drops    *drops.Counters
	Problems *problems.Board
}

// Port is the site's side of a LAN.
type Port interface {
	// SetLAN applies a change of the LAN's state.
	SetLAN(before, state State)
	// TakeControl borrows a packet, and reports whether it is IGMP, MLD or PIM, and so no data. A fellow is another gateway of our overlay.
	TakeControl(packet []byte, fromFellow bool) bool
}

// State is what a LAN tells its port.
type State struct {
	// Attachment changes each time that the interface appears or comes up; zero while it is not.
	Attachment int
	// IPv4 and LinkLocal are the interface's own, or stand-ins that hosts will answer.
	IPv4, LinkLocal netip.Addr
	Addresses       []netip.Prefix // all of its own
	// Forwarding is false while another gateway serves the LAN. We then still follow its
	// memberships, so as to be ready.
	Forwarding bool
}

func (s State) equal(other State) bool {
	return s.Attachment == other.Attachment && s.Forwarding == other.Forwarding && s.LinkLocal == other.LinkLocal && slices.Equal(s.Addresses, other.Addresses)
}

// LAN is one interface. It may be missing at first, and may come and go, as Docker's bridges do.
type LAN struct {
	endpoint.Base

	config Config
	socket atomic.Pointer[socket] // nil while the interface is missing or down
	stop   context.CancelFunc
	tasks  sync.WaitGroup

	idleWriters sync.Pool
	fragmentID  atomic.Uint32

	mu          sync.Mutex
	election    election
	state       State // as the port has it
	attachments int
	forwarder   ibfproto.GatewayID
}

// New returns a LAN that does nothing until Start.
func New(config Config) *LAN {
	var handicap int64
	if config.Upstream {
		handicap = upstreamHandicap
	}
	l := &LAN{config: config, election: newElection(config.Self, handicap)}
	l.idleWriters.New = func() any { return newWriter(l) }
	return l
}

// CheckPrivilege returns an error if this process may not serve any LAN.
func CheckPrivilege() error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return errNoPrivilege
	}
	return unix.Close(fd)
}

// Start begins to follow the interface.
func (l *LAN) Start() {
	ctx, stop := context.WithCancel(context.Background())
	l.stop = stop
	l.tasks.Go(func() {
		ticker := time.NewTicker(helloInterval)
		defer ticker.Stop()
		for {
			seen := lookUp(l.config.Name)
			l.update(func(state *State, now time.Time) bool { return l.follow(seen, state, now) })
			select {
			case <-ctx.Done():
				l.update(func(state *State, _ time.Time) bool { l.resign(state); return false })
				return
			case <-ticker.C:
			}
		}
	})
}

// Stop hands the LAN over to any other gateway on it.
func (l *LAN) Stop() {
	l.stop()
	l.tasks.Wait()
}

// SetFellows says which runs the overlay connects to us.
func (l *LAN) SetFellows(fellows Fellows) {
	l.update(func(_ *State, now time.Time) bool { return l.election.setFellows(fellows, now) })
}

// Has reports whether another gateway is on the LAN.
func (l *LAN) Has(gateway ibfproto.GatewayID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.election.present(gateway)
}

// Forwarder returns the gateway that serves the LAN, or zero while there is none.
func (l *LAN) Forwarder() ibfproto.GatewayID {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.forwarder
}

// update makes a change, holds the election again, and sends a hello if the change asks for one.
func (l *LAN) update(change func(state *State, now time.Time) (sayHello bool)) {
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.state
	if change(&state, now) {
		l.sayHello()
	}
	if l.forwarder = l.election.forwarder(now); state.Attachment == 0 {
		l.forwarder = 0
	}
	state.Forwarding = l.forwarder == l.election.ours.run.ID && !l.election.hasSeniorTwin()
	if !state.equal(l.state) {
		l.config.Port.SetLAN(l.state, state)
		l.state = state
	}
}

func (l *LAN) sayHello() {
	if s := l.socket.Load(); s != nil {
		frame := l.election.nextHello().appendFrame(make([]byte, offload.HeaderLen), s.mac, l.config.Sign)
		_ = s.raw.Control(func(fd uintptr) { send(fd, frame) }) // the next hello comes soon
	}
}

// follow brings the socket and the state into line with the interface.
func (l *LAN) follow(seen sighting, state *State, now time.Time) bool {
	link, err := seen.link, seen.err
	if s := l.socket.Load(); s != nil {
		if lost := s.overflows(); lost > 0 {
			l.config.Drops.Add(drops.SocketOverflow, lost)
			l.election.excuseSilence(now)
		}
		if err != nil || s.index != link.Attrs().Index || string(s.mac[:]) != string(link.Attrs().HardwareAddr) {
			l.detach(state)
		}
	}
	if err == nil {
		if l.SetMTU(uint32(link.Attrs().MTU)); l.socket.Load() == nil {
			err = l.attach(link, state, now)
		}
	}
	if err != nil {
		l.config.Problems.Report(problems.Site, l.config.Name, fmt.Sprintf("cannot serve the LAN on %s: %v", l.config.Name, err))
		return false
	}
	state.IPv4, state.LinkLocal, state.Addresses = seen.ipv4(), seen.linkLocal(), seen.addresses
	return true
}

func (l *LAN) attach(link netlink.Link, state *State, now time.Time) error {
	s, err := openSocket(link)
	if err != nil {
		return err
	}
	if !l.config.Upstream {
		s.joinRouterGroups()
	}
	l.config.Problems.Clear(problems.Site, l.config.Name)
	l.attachments++
	state.Attachment = l.attachments
	l.election.enter(s.mac, now)
	l.socket.Store(s)
	l.tasks.Go(func() { l.readLoop(s) })
	return nil
}

func (l *LAN) detach(state *State) {
	if s := l.socket.Swap(nil); s != nil {
		// Close waits for the reader, which may be waiting for our lock.
		l.tasks.Go(s.close)
	}
	state.Attachment = 0
}

func (l *LAN) resign(state *State) {
	l.election.ours.connectedMS = 0
	l.sayHello()
	l.detach(state)
}

// Package lan presents the multicast on an Ethernet interface as a netstack link endpoint,
// with no help from the kernel's multicast routing, and elects the LAN's forwarder.
package lan

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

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
	Port Port
	// IsMembership reports whether a packet is IGMP or MLD.
	IsMembership func(packet []byte) bool

	Drops    *drops.Counters
	Problems *problems.Board
}

// Port is the site's side of a LAN.
type Port interface {
	// SetLAN applies a change of the LAN's state.
	SetLAN(before, state State)
	// Queriers returns the IGMP and the MLD querier.
	Queriers() []netip.Addr
}

// State is what a LAN tells its port.
type State struct {
	// Attachment changes each time that the interface appears or comes up; zero while it is not.
	Attachment      int
	IPv4, LinkLocal netip.Addr
	// Forwarding is false while another gateway serves the LAN. We then still follow its
	// memberships, so as to be ready.
	Forwarding bool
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
	l := &LAN{config: config, election: election{ours: hello{run: config.Self}, rivals: map[endpoint.MAC]rival{}}}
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

// SetConnected says which runs the overlay connects to us.
func (l *LAN) SetConnected(connected map[linkstate.Run]bool) {
	l.update(func(_ *State, now time.Time) bool { return l.election.setConnected(connected, now) })
}

// Info describes the LAN.
type Info struct {
	Name      string
	Attached  bool
	Forwarder ibfproto.GatewayID // zero while there is none
	Queriers  []netip.Addr
}

// Info returns the present state.
func (l *LAN) Info() Info {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Info{Name: l.config.Name, Attached: l.state.Attachment != 0, Forwarder: l.forwarder, Queriers: l.config.Port.Queriers()}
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
	if state != l.state {
		l.config.Port.SetLAN(l.state, state)
		l.state = state
	}
}

func (l *LAN) sayHello() {
	if s := l.socket.Load(); s != nil {
		frame := l.election.ours.appendFrame(make([]byte, offload.HeaderLen), s.mac)
		_ = s.raw.Control(func(fd uintptr) { send(fd, frame) }) // the next hello comes soon
	}
}

// sighting is the interface as the kernel describes it.
type sighting struct {
	link            netlink.Link
	ipv4, linkLocal netip.Addr
	err             error
}

// lookUp can wait long for the kernel's lock on all interfaces, so it runs outside ours,
// which each packet from the LAN takes.
func lookUp(name string) (seen sighting) {
	link, err := netlink.LinkByName(name)
	if err != nil || link.Attrs().RawFlags&unix.IFF_RUNNING == 0 {
		return sighting{err: errors.New("it is missing, down or has no carrier, and will be served when it is up")}
	}
	seen.link = link
	seen.ipv4, seen.linkLocal = queryAddresses(link)
	return seen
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
	state.IPv4, state.LinkLocal = seen.ipv4, seen.linkLocal
	return true
}

func (l *LAN) attach(link netlink.Link, state *State, now time.Time) error {
	s, err := openSocket(link)
	if err != nil {
		return err
	}
	l.config.Problems.Clear(problems.Site, l.config.Name)
	l.attachments++
	state.Attachment, l.election.listening, l.election.station = l.attachments, now.Add(listenFirst), s.mac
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

// queryAddresses returns the interface's own, or stand-ins that hosts will answer.
func queryAddresses(link netlink.Link) (ipv4, linkLocal netip.Addr) {
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL) // an interrupted list is retried soon
	for _, address := range addresses {
		ip, _ := netip.AddrFromSlice(address.IP)
		if ip = ip.Unmap(); ip.Is4() && !ipv4.IsValid() {
			ipv4 = ip
		} else if ip.Is6() && ip.IsLinkLocalUnicast() && !linkLocal.IsValid() {
			linkLocal = ip
		}
	}
	if !ipv4.IsValid() {
		ipv4 = netip.IPv4Unspecified()
	}
	if !linkLocal.IsValid() {
		linkLocal = netip.AddrFrom16(header.LinkLocalAddr(tcpip.LinkAddress(link.Attrs().HardwareAddr)).As16())
	}
	return ipv4, linkLocal
}

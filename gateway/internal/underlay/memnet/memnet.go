// Package memnet is the in-memory twin of the underlay's sockets. It waits only on channels and
// timers, so whole gateways run on it under the fake clock of testing/synctest.
package memnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// Path is how the network treats one direction between two hosts. The zero value is perfect.
type Path struct {
	Delay time.Duration
	// Cut loses datagrams, and holds back streams as TCP's retransmissions would.
	Cut bool
	// Stalled holds back streams alone, as when the far end stops reading.
	Stalled bool
	// Filter, if set, sees each datagram, and reports whether it goes on.
	Filter func(payload []byte) bool
}

// Network joins hosts.
type Network struct {
	mu      sync.Mutex
	hosts   map[netip.AddrPort]*Host
	names   map[string][]netip.Addr
	paths   map[[2]netip.Addr]Path
	changed chan struct{} // closed and replaced whenever a path changes
}

// New returns an empty network.
func New() *Network {
	return &Network{
		hosts: map[netip.AddrPort]*Host{}, names: map[string][]netip.Addr{},
		paths: map[[2]netip.Addr]Path{}, changed: make(chan struct{}),
	}
}

// SetPath changes one direction.
func (n *Network) SetPath(from, to netip.Addr, path Path) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.paths[[2]netip.Addr{from, to}] = path
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Network) path(from, to netip.Addr) (Path, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.paths[[2]netip.Addr{from, to}], n.changed
}

// SetName sets what a name resolves to.
func (n *Network) SetName(name string, addresses ...netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.names[name] = addresses
}

func (n *Network) host(address netip.AddrPort) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.hosts[address]
}

// Host is an underlay.Transport.
type Host struct {
	network  *Network
	address  netip.AddrPort
	accepted chan net.Conn
	arrived  chan struct{}
	closed   context.Context
	close    context.CancelFunc

	mu         sync.Mutex
	inbox      []arrival // by time
	overflowed int
}

type arrival struct {
	underlay.Datagram
	due time.Time
}

const inboxLen = 4096

// Listen adds a host, in place of any that had the address.
func (n *Network) Listen(address netip.AddrPort) *Host {
	h := &Host{network: n, address: address, accepted: make(chan net.Conn), arrived: make(chan struct{}, 1)}
	h.closed, h.close = context.WithCancel(context.Background())
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hosts[address] = h
	return h
}

// Addr implements underlay.Transport.
func (h *Host) Addr() netip.AddrPort { return h.address }

// Close implements underlay.Transport.
func (h *Host) Close() error {
	h.close()
	return nil
}

// Resolve implements underlay.Transport.
func (h *Host) Resolve(_ context.Context, name string) ([]netip.Addr, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	if addresses := h.network.names[name]; len(addresses) > 0 {
		return slices.Clone(addresses), nil
	}
	return nil, fmt.Errorf("no such host as %s", name)
}

// Accept implements underlay.Transport.
func (h *Host) Accept() (net.Conn, error) {
	select {
	case conn := <-h.accepted:
		return conn, nil
	case <-h.closed.Done():
		return nil, net.ErrClosed
	}
}

// Dial implements underlay.Transport.
func (h *Host) Dial(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	far := h.network.host(remote)
	if far == nil {
		return nil, errRefused
	}
	ours, theirs := connect(h.network, h.address, remote)
	select {
	case far.accepted <- theirs:
		return ours, nil
	case <-far.closed.Done():
		return nil, errRefused
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

var errRefused = errors.New("connection refused")

// Send implements underlay.Transport.
func (h *Host) Send(datagrams []underlay.Datagram) int {
	for _, datagram := range datagrams {
		path, _ := h.network.path(h.address.Addr(), datagram.Remote.Addr())
		if far := h.network.host(datagram.Remote); far != nil && !path.Cut && (path.Filter == nil || path.Filter(datagram.Payload)) {
			far.enqueue(arrival{underlay.Datagram{Remote: h.address, Payload: slices.Clone(datagram.Payload)}, time.Now().Add(path.Delay)})
		}
	}
	return 0
}

func (h *Host) enqueue(a arrival) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.inbox) == inboxLen {
		h.overflowed++
		return
	}
	at := len(h.inbox)
	for at > 0 && h.inbox[at-1].due.After(a.due) {
		at--
	}
	h.inbox = slices.Insert(h.inbox, at, a)
	signal(h.arrived)
}

// Lanes implements underlay.Transport.
func (*Host) Lanes() int { return 1 }

// Receive implements underlay.Transport.
func (h *Host) Receive(int) (datagrams []underlay.Datagram, overflowed int, err error) {
	for {
		var due <-chan time.Time
		h.mu.Lock()
		for ; len(h.inbox) > 0 && !h.inbox[0].due.After(time.Now()); h.inbox = h.inbox[1:] {
			datagrams = append(datagrams, h.inbox[0].Datagram)
		}
		if len(datagrams) > 0 {
			overflowed, h.overflowed = h.overflowed, 0
			h.mu.Unlock()
			return datagrams, overflowed, nil
		} else if len(h.inbox) > 0 {
			due = time.After(time.Until(h.inbox[0].due))
		}
		h.mu.Unlock()
		select {
		case <-due:
		case <-h.arrived:
		case <-h.closed.Done():
			return nil, 0, net.ErrClosed
		}
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Package memnet is the in-memory twin of the underlay's sockets. It waits only on channels and
// timers, so whole gateways run on it under the fake clock of testing/synctest.
package memnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// Network joins hosts.
type Network struct {
	mu      sync.Mutex
	hosts   map[netip.AddrPort]*Host
	aliases map[netip.AddrPort]netip.AddrPort
	names   map[string][]netip.Addr
	paths   map[direction]Path
	lines   map[direction]*testline.Line
	seed    uint64
	changed chan struct{} // closed and replaced whenever a path changes
}

// New returns an empty network.
func New() *Network {
	return &Network{
		hosts: map[netip.AddrPort]*Host{}, aliases: map[netip.AddrPort]netip.AddrPort{}, names: map[string][]netip.Addr{},
		paths: map[direction]Path{}, lines: map[direction]*testline.Line{}, changed: make(chan struct{}),
	}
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
	return n.hosts[cmp.Or(n.aliases[address], address)]
}

// AddAddress gives the host at its first address a further one, with paths of its own.
func (n *Network) AddAddress(further, first netip.AddrPort) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.aliases[further] = first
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

// SourceFor implements underlay.Transport.
func (h *Host) SourceFor(netip.AddrPort) netip.Addr { return h.address.Addr() }

// AwaitMove implements underlay.Transport. A host never moves.
func (*Host) AwaitMove() bool { return false }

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
func (h *Host) Receive(_ int, until time.Time) (datagrams []underlay.Datagram, overflowed int, err error) {
	for expired := timer(until); ; {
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
		case <-expired:
			return nil, 0, nil
		case <-h.closed.Done():
			return nil, 0, net.ErrClosed
		}
	}
}

// Unread implements underlay.Transport.
func (h *Host) Unread(int) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.inbox) > 0 && !h.inbox[0].due.After(time.Now())
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

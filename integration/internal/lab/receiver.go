package lab

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Receiver is an ordinary UDP socket that records what arrives.
type Receiver struct {
	Conn *net.UDPConn

	host  *Host
	group netip.AddrPort

	mu       sync.Mutex
	arrivals map[uint32][]Arrival // by sender
	others   []string             // payloads that no Sender made, or that were damaged
}

// Arrival is one datagram.
type Arrival struct {
	Number int
	From   netip.AddrPort
	At     time.Time // in the kernel, however late the test reads it
}

// Listen returns a receiver that has joined nothing.
func (h *Host) Listen(address netip.AddrPort) *Receiver {
	h.TB.Helper()
	r := h.bind(address)
	h.Must(r.Conn.SetReadBuffer(4 << 20))
	h.Must(stampArrivals(r.Conn))
	var reading sync.WaitGroup
	reading.Go(r.read)
	h.TB.Cleanup(func() {
		r.Leave()
		reading.Wait()
	})
	return r
}

func (h *Host) bind(address netip.AddrPort) *Receiver {
	h.TB.Helper()
	r := &Receiver{host: h, group: address, arrivals: map[uint32][]Arrival{}}
	h.Do(func() (err error) {
		// For a multicast address, Go binds the wildcard and lets several sockets share the port.
		r.Conn, err = net.ListenUDP(networkOf(address.Addr()), net.UDPAddrFromAddrPort(address))
		return err
	})
	return r
}

// joiner is what x/net's sockets of both families can do.
type joiner interface {
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(link *net.Interface, group, source net.Addr) error
	ExcludeSourceSpecificGroup(link *net.Interface, group, source net.Addr) error
}

// Join joins a group on an interface: for the sources, or with none for any.
// With no interface named, the kernel picks one by its routes.
func (h *Host) Join(device string, group netip.AddrPort, sources ...netip.Addr) *Receiver {
	h.TB.Helper()
	r := h.Listen(group)
	socket, link := r.joiner(device)
	if len(sources) == 0 {
		h.Must(socket.JoinGroup(link, UDPAddr(group.Addr())))
	}
	for _, source := range sources {
		h.Must(socket.JoinSourceSpecificGroup(link, UDPAddr(group.Addr()), UDPAddr(source)))
	}
	return r
}

// JoinOnlyOn returns a socket that gets the group from one interface, for the test to read.
func (h *Host) JoinOnlyOn(device string, group netip.AddrPort) *net.UDPConn {
	h.TB.Helper()
	r := h.bind(group)
	h.TB.Cleanup(r.Leave)
	h.bindToDevice(r.Conn, device)
	r.JoinToo(device, group.Addr())
	return r.Conn
}

// JoinToo has the socket join one more group.
func (r *Receiver) JoinToo(device string, group netip.Addr) {
	r.host.TB.Helper()
	socket, link := r.joiner(device)
	r.host.Must(socket.JoinGroup(link, UDPAddr(group)))
}

// Exclude blocks one source of an any-source join.
func (r *Receiver) Exclude(device string, source netip.Addr) {
	r.host.TB.Helper()
	socket, link := r.joiner(device)
	r.host.Must(socket.ExcludeSourceSpecificGroup(link, UDPAddr(r.group.Addr()), UDPAddr(source)))
}

func (r *Receiver) joiner(device string) (socket joiner, link *net.Interface) {
	if device != "" {
		link = &net.Interface{Index: r.host.Link(device).Attrs().Index}
	}
	if r.group.Addr().Is4() {
		return ipv4.NewPacketConn(r.Conn), link
	}
	return ipv6.NewPacketConn(r.Conn), link
}

// UDPAddr returns an address as x/net wants a group or a source.
func UDPAddr(address netip.Addr) net.Addr { return &net.UDPAddr{IP: address.AsSlice()} }

// Leave closes the socket.
func (r *Receiver) Leave() { _ = r.Conn.Close() }

func (r *Receiver) read() {
	for buffer, control := make([]byte, 1<<16), make([]byte, 256); ; {
		n, controlLen, _, from, err := r.Conn.ReadMsgUDPAddrPort(buffer, control)
		if err != nil {
			return
		}
		order := binary.BigEndian
		sender, number := order.Uint32(buffer), order.Uint32(buffer[4:])
		r.mu.Lock()
		if n >= MinSize && bytes.Equal(buffer[:n], payload(sender, number, n)) {
			r.arrivals[sender] = append(r.arrivals[sender], Arrival{int(number), from, arrivalTime(control[:controlLen])})
		} else {
			r.others = append(r.others, string(buffer[:n]))
		}
		r.mu.Unlock()
	}
}

// From returns the intact datagrams of a sender, in the order of their arrival.
func (r *Receiver) From(s *Sender) []Arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clip(r.arrivals[s.id])
}

// Others returns the payloads that no Sender made.
func (r *Receiver) Others() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clip(r.others)
}

// AwaitNumber waits for a sender's datagram of that number, or a later one.
func (r *Receiver) AwaitNumber(s *Sender, number int) {
	r.host.TB.Helper()
	r.host.Await(fmt.Sprintf("%s gets datagram %d of %d bytes from %s to %v", r.host.Name, number, s.Size, s.host.Name, s.to), func() bool {
		got := r.From(s)
		return len(got) > 0 && got[len(got)-1].Number >= number
	})
}

// ExpectRun checks that the datagrams from first up to end came once each and in order.
func (r *Receiver) ExpectRun(s *Sender, first, end int) {
	r.host.TB.Helper()
	next := first
	for _, arrival := range r.From(s) {
		if arrival.Number < first {
			continue
		}
		if arrival.Number != next {
			r.host.TB.Fatalf("%s got datagram %d from %s where %d was due", r.host.Name, arrival.Number, s.host.Name, next)
		}
		next++
	}
	if next != end {
		r.host.TB.Fatalf("%s got datagrams up to %d from %s, and not up to %d", r.host.Name, next, s.host.Name, end)
	}
}

// ExpectNoDuplicates checks a stream that may have gaps.
func (r *Receiver) ExpectNoDuplicates(s *Sender) {
	r.host.TB.Helper()
	seen := map[int]bool{}
	for _, arrival := range r.From(s) {
		if seen[arrival.Number] {
			r.host.TB.Fatalf("%s got datagram %d from %s twice", r.host.Name, arrival.Number, s.host.Name)
		}
		seen[arrival.Number] = true
	}
}

package lab

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Marker fills every payload, after the sender's ID (4), the number (4) and the size (4).
const Marker = "attack at dawn! "

// MinSize is the smallest datagram of a Sender.
const MinSize = 12

func payload(sender, number uint32, size int) []byte {
	order := binary.BigEndian
	b := order.AppendUint32(order.AppendUint32(order.AppendUint32(nil, sender), number), uint32(size))
	// The shift by the number shows up pieces of two datagrams that were joined into one.
	return append(b, bytes.Repeat([]byte(Marker), size/len(Marker)+2)[number%uint32(len(Marker)):]...)[:size]
}

// Sender is an ordinary UDP socket, at the default TTL, that sends numbered datagrams.
type Sender struct {
	Conn *net.UDPConn
	Size int

	host *Host
	to   netip.AddrPort
	id   uint32
	sent atomic.Uint32
}

// Sender returns a socket that names no interface, and leaves the way to the routes.
func (h *Host) Sender(to netip.AddrPort) *Sender {
	h.TB.Helper()
	return &Sender{Conn: h.ListenUDP(to.Addr(), 0), Size: 200, host: h, to: to, id: rand.Uint32()}
}

// ListenUDP returns a socket of the same family as the peer, on the wildcard address.
func (h *Host) ListenUDP(peer netip.Addr, port uint16) (conn *net.UDPConn) {
	h.TB.Helper()
	h.Do(func() (err error) {
		conn, err = net.ListenUDP(networkOf(peer), &net.UDPAddr{Port: int(port)})
		return err
	})
	h.TB.Cleanup(func() { _ = conn.Close() })
	return conn
}

func networkOf(address netip.Addr) string {
	if address.Is4() {
		return "udp4"
	}
	return "udp6"
}

// Via makes the sender name its interface.
func (s *Sender) Via(device string) *Sender {
	s.host.TB.Helper()
	link := &net.Interface{Index: s.host.Link(device).Attrs().Index}
	if s.to.Addr().Is4() {
		s.host.Must(ipv4.NewPacketConn(s.Conn).SetMulticastInterface(link))
	} else {
		s.host.Must(ipv6.NewPacketConn(s.Conn).SetMulticastInterface(link))
	}
	return s
}

// BoundTo ties the socket to an interface, as a broadcast needs that has no route.
func (s *Sender) BoundTo(device string) *Sender {
	s.host.TB.Helper()
	s.host.bindToDevice(s.Conn, device)
	return s
}

func (h *Host) bindToDevice(conn *net.UDPConn, device string) {
	h.TB.Helper()
	raw, err := conn.SyscallConn()
	h.Must(err)
	h.Must(raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), device) }))
	h.Must(err)
}

// Unheard keeps its datagrams from its own host's sockets.
func (s *Sender) Unheard() *Sender {
	s.host.TB.Helper()
	if s.to.Addr().Is4() {
		s.host.Must(ipv4.NewPacketConn(s.Conn).SetMulticastLoopback(false))
	} else {
		s.host.Must(ipv6.NewPacketConn(s.Conn).SetMulticastLoopback(false))
	}
	return s
}

// Port returns the one that it sends from.
func (s *Sender) Port() uint16 { return s.Conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// Sent returns the number of the next datagram.
func (s *Sender) Sent() int { return int(s.sent.Load()) }

// Next returns the next datagram, for a test that sends it by itself.
func (s *Sender) Next() []byte { return payload(s.id, s.sent.Add(1)-1, s.Size) }

func (s *Sender) send() error {
	_, err := s.Conn.WriteToUDPAddrPort(s.Next(), s.to)
	return err
}

// Send sends datagrams without waiting.
func (s *Sender) Send(count int) {
	s.host.TB.Helper()
	for range count {
		s.host.Must(s.send())
	}
}

// Deliver sends datagrams, and checks that each receiver gets all of them once, intact and
// in order. It sends in bursts that no buffer on the way is too small for.
func (s *Sender) Deliver(count int, receivers ...*Receiver) {
	s.host.TB.Helper()
	first, burst := s.Sent(), min(32, max(1, 48_000/s.Size))
	for left := count; left > 0; left -= burst {
		s.Send(min(left, burst))
		for _, r := range receivers {
			r.AwaitNumber(s, s.Sent()-1)
		}
	}
	for _, r := range receivers {
		r.ExpectRun(s, first, s.Sent())
	}
}

// StreamInterval is the pace of a Stream.
const StreamInterval = 5 * time.Millisecond

// AwaitStreamed waits until a Stream has sent that much more of itself.
func (s *Sender) AwaitStreamed(d time.Duration) {
	s.host.TB.Helper()
	end := s.Sent() + int(d/StreamInterval)
	s.host.Await("the stream has gone on for "+d.String(), func() bool { return s.Sent() >= end })
}

// Stream sends in the background until stop is called, or the test ends.
// A failure to send shows as a gap, like any other loss.
func (s *Sender) Stream() (stop func()) {
	var sending sync.WaitGroup
	done := make(chan struct{})
	sending.Go(func() {
		ticker := time.NewTicker(StreamInterval)
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
				_ = s.send()
			}
		}
	})
	stop = sync.OnceFunc(func() { close(done); sending.Wait() })
	s.host.TB.Cleanup(stop)
	return stop
}

// StreamTo is a Stream whose finish checks that the receivers have missed nothing.
func (s *Sender) StreamTo(receivers ...*Receiver) (finish func()) {
	s.host.TB.Helper()
	first := s.Sent()
	s.Deliver(1, receivers...)
	stop := s.Stream()
	return func() {
		s.host.TB.Helper()
		s.AwaitStreamed(100 * time.Millisecond) // whatever the test did last gets time to show
		stop()
		for _, r := range receivers {
			r.AwaitNumber(s, s.Sent()-1)
			r.ExpectRun(s, first, s.Sent())
		}
	}
}

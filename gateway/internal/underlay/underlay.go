// Package underlay is the network beneath the overlay: one port number, for TCP and for UDP.
package underlay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"time"
)

// Datagram is one UDP payload.
type Datagram struct {
	Remote  netip.AddrPort
	Payload []byte

	// The rest is for sending.
	Local netip.Addr // the source address; if not valid, the kernel chooses
	Class uint8      // the traffic class: the DSCP in its upper six bits
	Alone bool       // do not hand it to the kernel joined with others
}

// Transport is what links need from a network. Sockets is the real one, memnet its twin.
type Transport interface {
	// Addr returns the address that we listen on.
	Addr() netip.AddrPort
	Accept() (net.Conn, error)
	Dial(ctx context.Context, remote netip.AddrPort) (net.Conn, error)
	Resolve(ctx context.Context, host string) ([]netip.Addr, error)
	// SourceFor returns the address from which the host would now dial, if any.
	SourceFor(remote netip.AddrPort) netip.Addr
	// AwaitMove waits for a change to the host's addresses or routes, and reports false if none will come.
	AwaitMove() bool

	// Lanes is the number of queues on which datagrams arrive. A datagram's is its first four bytes, modulo that.
	Lanes() int
	// Receive waits for a datagram on a lane, and returns it with those queued behind it. They are
	// valid until the lane's next call. It also returns how many were lost to a full queue since the last.
	// It gives up at until, unless that is zero.
	Receive(lane int, until time.Time) (datagrams []Datagram, overflowed int, err error)
	// Unread reports whether a datagram waits on the lane.
	Unread(lane int) bool
	// Outlet returns a new way to send.
	Outlet() Outlet

	Close() error
}

// Sockets is a Transport of kernel sockets.
type Sockets struct {
	udp      []*udpSocket // on one port
	listener *net.TCPListener
	dialer   net.Dialer
	news     *os.File // of addresses and routes

	// For the outlets.
	bound            netip.AddrPort
	offload, steered bool
}

// Options are for Listen.
type Options struct {
	Offload bool // use GSO and GRO where the kernel has them
	Lanes   int  // the default is one for every two cores, up to eight
}

// Listen opens the sockets. With port 0 it finds a port that is free for both protocols.
func Listen(address netip.AddrPort, options Options) (*Sockets, error) {
	options.Lanes = cmp.Or(options.Lanes, min(max(runtime.GOMAXPROCS(0)/2, 1), 8))
	for attempt := 0; ; attempt++ {
		sockets, err := listen(address, options)
		if address.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) || attempt == 20 {
			return sockets, err
		}
	}
}

func listen(address netip.AddrPort, options Options) (*Sockets, error) {
	// TCP first: its port is never shared, so a second gateway cannot join our UDP sockets.
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	sockets := &Sockets{listener: listener, offload: options.Offload}
	sockets.bound = netip.AddrPortFrom(address.Addr(), sockets.Addr().Port())
	for range options.Lanes {
		udp, err := listenUDP(sockets.bound, options.Offload, newReceiver())
		if err != nil {
			return nil, errors.Join(err, sockets.Close())
		}
		sockets.udp = append(sockets.udp, udp)
	}
	sockets.steered = sockets.udp[0].steer(options.Lanes) == nil
	sockets.watchMoves()
	if ip := address.Addr(); ip.IsValid() && !ip.IsUnspecified() {
		// Datagrams can leave only from the address that we listen on, so connections must too.
		sockets.dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	return sockets, nil
}

// Addr implements Transport.
func (s *Sockets) Addr() netip.AddrPort { return AddrOf(s.listener.Addr()) }

// Accept implements Transport.
func (s *Sockets) Accept() (net.Conn, error) { return s.listener.Accept() }

// Dial implements Transport.
func (s *Sockets) Dial(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	return s.dialer.DialContext(ctx, "tcp", remote.String())
}

// Resolve implements Transport.
func (*Sockets) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if dnsErr, ok := errors.AsType[*net.DNSError](err); ok && dnsErr.IsNotFound {
		return nil, fmt.Errorf("no such host as %s", host)
	}
	return addresses, err
}

// Lanes implements Transport.
func (s *Sockets) Lanes() int { return len(s.udp) }

// Receive implements Transport.
func (s *Sockets) Receive(lane int, until time.Time) ([]Datagram, int, error) {
	return s.udp[lane].receive(until)
}

// Unread implements Transport.
func (s *Sockets) Unread(lane int) bool { return s.udp[lane].unread() }

// Close implements Transport.
func (s *Sockets) Close() error {
	err := s.listener.Close()
	if s.news != nil {
		err = errors.Join(err, s.news.Close())
	}
	for _, udp := range s.udp {
		err = errors.Join(err, udp.close())
	}
	return err
}

// AddrOf returns the address of one end of a connection, in the form that datagrams have:
// IPv4 unmapped, and an IPv6 zone as a number.
func AddrOf(addr net.Addr) netip.AddrPort {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	ip := tcp.AddrPort().Addr().Unmap()
	if ip.Zone() != "" {
		if link, err := net.InterfaceByName(ip.Zone()); err == nil {
			ip = ip.WithZone(strconv.Itoa(link.Index))
		}
	}
	return netip.AddrPortFrom(ip, tcp.AddrPort().Port())
}

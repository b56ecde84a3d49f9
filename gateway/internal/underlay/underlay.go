// Package underlay is the network beneath the overlay: one port number, for TCP and for UDP.
package underlay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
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

	// Receive waits for a datagram, and returns it with those queued behind it. They are valid
	// until the next call. It also returns how many were lost to a full queue since the last.
	Receive() (datagrams []Datagram, overflowed int, err error)
	// Send borrows the datagrams, and returns how many it could not send. Nothing is ever
	// fragmented. It may be called from several goroutines at once.
	Send(datagrams []Datagram) (failed int)

	Close() error
}

// Sockets is a Transport of kernel sockets.
type Sockets struct {
	*udpSocket
	listener *net.TCPListener
	dialer   net.Dialer
}

// Listen opens both sockets. With port 0 it finds a port that is free for both.
func Listen(address netip.AddrPort, offload bool) (*Sockets, error) {
	for attempt := 0; ; attempt++ {
		sockets, err := listen(address, offload)
		if address.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) || attempt == 20 {
			return sockets, err
		}
	}
}

func listen(address netip.AddrPort, offload bool) (*Sockets, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	udp, err := listenUDP(netip.AddrPortFrom(address.Addr(), AddrOf(listener.Addr()).Port()), offload)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	sockets := &Sockets{udpSocket: udp, listener: listener}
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

// Close implements Transport.
func (s *Sockets) Close() error { return errors.Join(s.listener.Close(), s.conn.Close()) }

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

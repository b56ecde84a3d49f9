package demo

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

// relay is a line on loopback, for one link's TCP and UDP, that can lose datagrams or go silent.
type relay struct {
	silent    atomic.Bool
	loseOneIn atomic.Int32 // zero loses none

	tcp     *net.TCPListener
	udp     *net.UDPConn
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// listenRelay finds a port that is free for both protocols.
func listenRelay() (r *relay, err error) {
	const tries = 20
	r = &relay{}
	for range tries {
		if r.tcp, err = net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			return nil, err
		}
		if r.udp, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(r.address())); err == nil {
			r.ctx, r.stop = context.WithCancel(context.Background())
			return r, nil
		}
		err = errors.Join(err, r.tcp.Close())
	}
	return nil, err
}

func (r *relay) address() netip.AddrPort { return netip.MustParseAddrPort(r.tcp.Addr().String()) }

// leadTo starts relaying, and returns the address to dial in place of the gateway's.
func (r *relay) leadTo(gateway netip.AddrPort) netip.AddrPort {
	r.running.Go(func() { r.relayDatagrams(gateway) })
	r.running.Go(func() { r.relayConnections(gateway) })
	return r.address()
}

func (r *relay) relayDatagrams(gateway netip.AddrPort) {
	var dialler netip.AddrPort
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := r.udp.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		to := dialler
		if from != gateway {
			dialler, to = from, gateway
		}
		if odds := r.loseOneIn.Load(); !r.silent.Load() && (odds == 0 || rand.N(odds) > 0) {
			_, _ = r.udp.WriteToUDPAddrPort(buffer[:n], to) // a line may lose it
		}
	}
}

func (r *relay) relayConnections(gateway netip.AddrPort) {
	for {
		near, err := r.tcp.Accept()
		if err != nil {
			return
		}
		far, err := new(net.Dialer).DialContext(r.ctx, "tcp4", gateway.String())
		if err != nil {
			_ = near.Close() // the dialler tries again
			continue
		}
		r.running.Go(func() { r.pass(near, far) })
		r.running.Go(func() { r.pass(far, near) })
	}
}

// pass copies one direction. A silent line does not even pass on its end.
func (r *relay) pass(from, to net.Conn) {
	context.AfterFunc(r.ctx, func() { _ = from.Close() })
	for buffer := make([]byte, 1<<14); ; {
		n, err := from.Read(buffer)
		if !r.silent.Load() {
			if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
				_ = to.Close() // which ends the other direction
			}
		}
		if err != nil {
			return
		}
	}
}

func (r *relay) close() error {
	r.stop()
	err := errors.Join(r.tcp.Close(), r.udp.Close())
	r.running.Wait()
	return err
}

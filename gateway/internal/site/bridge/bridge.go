// Package bridge connects groups to plain UDP, for programs that cannot reach a device.
package bridge

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site/userspace"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

const resolveInterval = 2 * time.Second

// Bridges is a gateway's publishers and subscribers.
type Bridges struct {
	host       *userspace.Host
	drops      *drops.Counters
	problems   *problems.Board
	publishers []*net.UDPConn // fixed once the gateway has started

	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup
}

// New returns an empty set.
func New(host *userspace.Host, counters *drops.Counters, board *problems.Board) *Bridges {
	b := &Bridges{host: host, drops: counters, problems: board}
	b.ctx, b.stop = context.WithCancel(context.Background())
	return b
}

// Close ends them all.
func (b *Bridges) Close() {
	b.stop()
	b.tasks.Wait()
}

// Overflows returns how many datagrams the kernel has dropped at the publishers' sockets.
func (b *Bridges) Overflows() (dropped uint64) {
	for _, conn := range b.publishers {
		dropped += underlay.Overflows(conn)
	}
	return dropped
}

// Publish sends to the group each datagram that arrives at a kernel socket.
func (b *Bridges) Publish(listen, group netip.AddrPort) error {
	in, err := listenUDP(listen)
	if err != nil {
		return err
	}
	out, err := b.host.ListenUDP(userspace.Wildcard(group.Addr()))
	if err != nil {
		return errors.Join(err, in.Close())
	}
	var to atomic.Pointer[net.UDPAddr]
	to.Store(net.UDPAddrFromAddrPort(group))
	b.publishers = append(b.publishers, in)
	b.relay(in, out, &to)
	return nil
}

// Subscribe sends each of the group's datagrams to a host and port, through a kernel socket.
func (b *Bridges) Subscribe(group netip.AddrPort, sources []netip.Addr, host string, port uint16) error {
	in, err := b.host.ListenGroup(group, sources)
	if err != nil {
		return err
	}
	out, err := openOutlet()
	if err != nil {
		return errors.Join(err, in.Close())
	}
	var to atomic.Pointer[net.UDPAddr]
	b.resolve(host, port, &to)
	if _, err := netip.ParseAddr(host); err != nil {
		// A name, such as a container's, may come later or move.
		b.tasks.Go(func() {
			for {
				select {
				case <-b.ctx.Done():
					return
				case <-time.After(resolveInterval):
					b.resolve(host, port, &to)
				}
			}
		})
	}
	b.relay(in, out, &to)
	return nil
}

func (b *Bridges) resolve(host string, port uint16, to *atomic.Pointer[net.UDPAddr]) {
	ctx, cancel := context.WithTimeout(b.ctx, resolveInterval)
	defer cancel()
	name := net.JoinHostPort(host, strconv.Itoa(int(port)))
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		if b.ctx.Err() == nil {
			b.problems.Report(problems.Site, name, "cannot resolve the subscriber "+name+"; check its name")
		}
		return
	}
	// IPv4 first, as most programs that listen on "localhost" mean that.
	best := addresses[0].Unmap()
	for _, address := range addresses {
		if address.Unmap().Less(best) {
			best = address.Unmap()
		}
	}
	to.Store(net.UDPAddrFromAddrPort(netip.AddrPortFrom(best, port)))
	b.problems.Clear(problems.Site, name)
}

func listenUDP(address netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(underlay.SocketBuffer) // as far as the host allows
	return conn, nil
}

// relay takes over both sockets. It may wait for a slow way out, and then only its own way in overflows.
func (b *Bridges) relay(in, out net.PacketConn, to *atomic.Pointer[net.UDPAddr]) {
	context.AfterFunc(b.ctx, func() { _ = out.Close(); _ = in.Close() }) // it may be waiting at either
	b.tasks.Go(func() {
		buffer := make([]byte, 1<<16)
		for {
			n, _, err := in.ReadFrom(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			target := to.Load()
			if err == nil && target != nil {
				_, err = out.WriteTo(buffer[:n], target)
			}
			if err != nil || target == nil {
				b.drops.Count(drops.BridgeFailed)
			}
			if errors.Is(err, syscall.EPERM) {
				b.problems.Report(problems.Firewall, target.String(), "a firewall on this host drops what we send to the subscriber "+target.String()+"; allow UDP out to it")
			}
		}
	})
}

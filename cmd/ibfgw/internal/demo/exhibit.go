package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ibfgw/ibfgw/gateway"
)

// exhibit is a stream that runs for as long as somebody watches.
type exhibit struct {
	gateway.Stream
	group   netip.AddrPort
	pause   time.Duration
	members []string
}

var exhibits = []exhibit{
	{group: group, pause: 20 * time.Millisecond, members: []string{"paris", "madrid", "milan"}},
	{gateway.Stream{Protect: true}, netip.MustParseAddrPort("239.1.2.4:5000"), 5 * time.Millisecond, []string{"paris", "milan"}},
	{gateway.Stream{Seal: true}, netip.MustParseAddrPort("239.1.2.5:5000"), 50 * time.Millisecond, []string{"madrid", "warsaw"}},
}

// The origin's link to this site loses one datagram in so many, so that repair has work to show.
const (
	behindLoss = "warsaw"
	loseOneIn  = 50
)

// Exhibit keeps streams running over the demo's overlay, and calls show with their origin. It ends when that returns.
func Exhibit(ctx context.Context, out io.Writer, show func(context.Context, *gateway.Gateway) error) error {
	s := setup{above: origin, below: behindLoss}
	for _, e := range exhibits {
		e.Group = netip.PrefixFrom(e.group.Addr(), e.group.Addr().BitLen())
		s.streams = append(s.streams, e.Stream)
	}
	return s.run(ctx, out, func(d *demo) error {
		if err := d.await("the links were up", d.gateways.settled); err != nil {
			return err
		}
		d.relay.loseOneIn.Store(loseOneIn)
		fmt.Fprintf(out, "%s sends a plain, a protected and a sealed stream. Its link to %s loses 1 datagram in %d.\n", origin, behindLoss, loseOneIn)

		ctx, stop := context.WithCancel(ctx)
		defer stop()
		running, ctx := errgroup.WithContext(ctx)
		for _, e := range exhibits {
			running.Go(func() error { return e.send(ctx, d.gateways[origin]) })
			for _, name := range e.members {
				running.Go(func() error { return e.receive(ctx, d.gateways[name]) })
			}
		}
		running.Go(func() error {
			defer stop()
			return show(ctx, d.gateways[origin])
		})
		return running.Wait()
	})
}

func (e exhibit) send(ctx context.Context, g *gateway.Gateway) error {
	conn, err := g.ListenPacket(netip.MustParseAddrPort("0.0.0.0:0"))
	if err != nil {
		return err
	}
	ticker := time.NewTicker(e.pause)
	defer ticker.Stop()
	for payload := make([]byte, 1200); ; {
		select {
		case <-ctx.Done():
			return conn.Close()
		case <-ticker.C:
			if _, err := conn.WriteTo(payload, net.UDPAddrFromAddrPort(e.group)); err != nil {
				return err
			}
		}
	}
}

func (e exhibit) receive(ctx context.Context, g *gateway.Gateway) error {
	conn, err := g.ListenGroup(e.group)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	for buffer := make([]byte, 1500); err == nil; {
		_, _, err = conn.ReadFrom(buffer)
	}
	if ctx.Err() == nil {
		return err
	}
	return nil
}

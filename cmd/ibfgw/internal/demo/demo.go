// Package demo shows the product at work, and checks everything that it shows.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/pki"
)

const (
	datagrams = 100
	patience  = time.Minute
)

var (
	group = netip.MustParseAddrPort("239.1.2.3:5000")
	// wantTree is the shortest paths to the members, as parent by child.
	wantTree = map[string]string{liar: origin, "paris": liar, "madrid": "paris", "zurich": liar, "milan": "zurich"}
)

type demo struct {
	ctx      context.Context
	out      io.Writer
	gateways overlay
	forger   forger
	relay    *relay
	sender   net.PacketConn
	members  map[string]net.PacketConn
}

// Run returns an error if anything is not as it should be.
func Run(ctx context.Context, out io.Writer) error {
	// The repair is long, so that a busy machine loses nothing.
	return setup{above: aboveCut, below: belowCut, repair: 5 * time.Second}.run(ctx, out, func(d *demo) error {
		for _, step := range []func() error{d.join, d.stream, d.showTree, d.showSites, d.forge, d.cut} {
			if err := step(); err != nil {
				return fmt.Errorf("the demo failed: %w", err)
			}
		}
		fmt.Fprintln(out, "\nEverything was as it should be.")
		return nil
	})
}

// run starts the overlay, plays on it, and takes it down.
func (s setup) run(ctx context.Context, out io.Writer, play func(*demo) error) (err error) {
	dir, err := os.MkdirTemp("", "ibfgw-demo-")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	d := &demo{ctx: ctx, out: out, members: map[string]net.PacketConn{}}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if d.relay, err = listenRelay(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.gateways.close(), d.relay.close()) }()

	fmt.Fprintf(out, "Starting %d gateways on loopback, linked by TLS and sealed UDP:\n\n%s\n\n", len(plan), picture)
	if d.gateways, err = s.start(pki.Directory(dir), &d.forger, d.relay); err != nil {
		return err
	}
	return play(d)
}

func (d *demo) await(what string, condition func() bool) error {
	for !condition() {
		select {
		case <-d.ctx.Done():
			return errors.New("gave up waiting until " + what)
		case <-time.After(5 * time.Millisecond):
		}
	}
	return nil
}

func (d *demo) join() (err error) {
	if err := d.await("the links were up", d.gateways.settled); err != nil {
		return err
	}
	var names []string
	for _, s := range plan {
		if s.member {
			if d.members[s.name], err = d.gateways[s.name].ListenGroup(group); err != nil {
				return err
			}
			names = append(names, s.name)
		}
	}
	fmt.Fprintf(d.out, "Applications on netstack join %v in %s.\n", group, strings.Join(names, ", "))
	return d.await(origin+" knew of the joins", func() bool {
		groups := d.gateways[origin].Status().Groups
		return len(groups) == 1 && len(groups[0].Members) == len(names)
	})
}

func (d *demo) stream() (err error) {
	if d.sender, err = d.gateways[origin].ListenPacket(netip.MustParseAddrPort("0.0.0.0:0")); err != nil {
		return err
	}
	fmt.Fprintf(d.out, "One in %s sends %d datagrams.\n", origin, datagrams)
	for i := range datagrams {
		if err := d.deliver(fmt.Sprint("datagram ", i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) send(text string) error {
	_, err := d.sender.WriteTo([]byte(text), net.UDPAddrFromAddrPort(group))
	return err
}

// deliver sends a datagram, which must be the very next that each member reads.
func (d *demo) deliver(text string) error {
	if err := d.send(text); err != nil {
		return err
	}
	deadline, _ := d.ctx.Deadline()
	buffer := make([]byte, 100)
	for name, member := range d.members {
		if err := member.SetReadDeadline(deadline); err != nil {
			return err
		}
		if n, _, err := member.ReadFrom(buffer); err != nil {
			return fmt.Errorf("%s did not get %q: %w", name, text, err)
		} else if string(buffer[:n]) != text {
			return fmt.Errorf("%s got %q in place of %q", name, buffer[:n], text)
		}
	}
	return nil
}

func (d *demo) showTree() error {
	flows := d.gateways[origin].Status().Flows
	if len(flows) != 1 || len(flows[0].Shims) != 1 || len(flows[0].Tree) != len(wantTree) {
		return fmt.Errorf("want one flow with one shim and %d links, got %+v", len(wantTree), flows)
	}
	flow, shim := flows[0], flows[0].Shims[0]
	fmt.Fprint(d.out, "\nThe tree, which only the origin knows:\n\n")
	render.Tree(d.out, origin, flow.Tree)
	for _, branch := range flow.Tree {
		if wantTree[branch.To] != branch.From || branch.Deliver != (d.members[branch.To] != nil) {
			return fmt.Errorf("%+v does not belong on the tree", branch)
		}
	}

	fmt.Fprintf(d.out, "\nEach packet carries it in a shim of %d bytes, with two Bloom filters:\n\n", shim.Bytes)
	d.showFilter("route", shim.Route)
	d.showFilter("credential", shim.Credential)
	return nil
}

func (d *demo) showFilter(name string, f gateway.FilterStatus) {
	fmt.Fprintf(d.out, "  %-10s  %3d bits, k=%d, candidate %2d, %2.0f%% full  %s\n", name, f.Bits, f.K, f.Candidate, 100*f.Fill, f.Hex)
}

func (d *demo) showSites() error {
	fmt.Fprintf(d.out, "\nWhat each site received:\n\n  %-10s  %14s  %s\n", "site", "over its links", "its application")
	for _, s := range plan[1:] {
		var want uint64
		application := "-  (off the tree)"
		if wantTree[s.name] != "" {
			want, application = datagrams, "-  (forwards only)"
		}
		if s.member {
			application = fmt.Sprint(datagrams, ", each once and in order") // or deliver would have failed
		}
		got := d.gateways.arrivals(s.name)
		fmt.Fprintf(d.out, "  %-10s  %14d  %s\n", s.name, got, application)
		if got != want {
			return fmt.Errorf("%d packets reached %s, and not %d", got, s.name, want)
		}
	}
	return nil
}

func (d *demo) forge() error {
	fmt.Fprintf(d.out, "\nNow %s, whose certificate is valid, forges packets:\n\n", liar)
	for _, forgery := range forgeries {
		d.forger.active.Store(&forgery)
		if err := d.send("forged"); err != nil {
			return err
		}
		refused := func(name string) bool { return d.gateways[name].Status().Drops[string(forgery.want)] == 1 }
		if err := d.await("the forgery was refused", func() bool { return refused("paris") && refused("zurich") }); err != nil {
			return err
		}
		fmt.Fprintf(d.out, "  it %-31s refused by paris and zurich: %s\n", forgery.what, forgery.want)
	}
	d.forger.active.Store(nil)
	return d.deliver("the next after the forgeries")
}

package demo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/gateway"
)

// The link that is cut. The lower end dials it, through the relay.
const aboveCut, belowCut = liar, "zurich"

// wantTreeAfterCut is as parent by child.
var wantTreeAfterCut = map[string]string{liar: origin, "paris": liar, "madrid": "paris", "milan": "paris"}

// broadcast is a stream that runs while the demo waits for something, at the pace of that waiting.
type broadcast struct {
	*demo
	sent    int
	viewers map[string]*viewer
}

func (d *demo) cut() (err error) {
	b := &broadcast{demo: d, viewers: map[string]*viewer{}}
	var watching sync.WaitGroup
	for name, member := range d.members {
		v := &viewer{seen: map[string]bool{}}
		b.viewers[name] = v
		watching.Go(func() { v.watch(member) })
	}
	defer func() {
		for _, member := range d.members {
			err = errors.Join(err, member.Close())
		}
		watching.Wait()
	}()

	fmt.Fprintf(d.out, "\nNow %s streams, and the link from %s to %s goes silent under it:\n\n", origin, aboveCut, belowCut)
	if err := b.showCarrier("before the cut", "udp"); err != nil {
		return err
	}
	d.relay.silent.Store(true)
	if err := b.showCarrier("after it", "detour"); err != nil {
		return err
	}
	if err := b.showNewTree(); err != nil {
		return err
	}
	return b.showTallies()
}

// sendUntil goes on a little after the condition holds, to show that the stream does.
func (b *broadcast) sendUntil(what string, condition func() bool) error {
	const beyond = 20
	var failure error
	held := 0
	err := b.await(what, func() bool {
		failure = b.send(fmt.Sprint("frame ", b.sent))
		if b.sent++; held > 0 || condition() {
			held++
		}
		return failure != nil || held > beyond
	})
	return errors.Join(failure, err)
}

func (b *broadcast) showCarrier(when, carrier string) error {
	if err := b.sendUntil("the link's carrier was "+carrier, func() bool {
		return slices.ContainsFunc(b.gateways[aboveCut].Status().Links, func(link gateway.LinkStatus) bool {
			return link.Name == belowCut && link.Carrier == carrier
		})
	}); err != nil {
		return err
	}
	fmt.Fprintf(b.out, "  %-14s  carrier: %s\n", when, carrier)
	return nil
}

func (b *broadcast) showNewTree() error {
	fmt.Fprintf(b.out, "\nOther gateways carry the link's datagrams until it times out. Then %s takes a new tree:\n\n", origin)
	var tree []gateway.Branch
	if err := b.sendUntil("the tree avoided the silent link", func() bool {
		parents := map[string]string{}
		for _, flow := range b.gateways[origin].Status().Flows {
			tree = flow.Tree
			for _, branch := range tree {
				parents[branch.To] = branch.From
			}
		}
		return maps.Equal(parents, wantTreeAfterCut)
	}); err != nil {
		return err
	}
	render.Tree(b.out, origin, tree)
	return nil
}

func (b *broadcast) showTallies() error {
	fmt.Fprintf(b.out, "\nOf the %d datagrams of that stream:\n\n", b.sent)
	for _, name := range slices.Sorted(maps.Keys(b.viewers)) {
		v := b.viewers[name]
		err := b.await(name+" had the whole stream", func() bool {
			got, _, _ := v.tally()
			return got == b.sent
		})
		got, duplicates, gap := v.tally()
		fmt.Fprintf(b.out, "  %-10s  lost %d, duplicates %d, longest gap %d ms\n", name, b.sent-got, duplicates, gap.Milliseconds())
		if err != nil {
			return err
		}
		if duplicates > 0 {
			return fmt.Errorf("%s got %d datagrams twice", name, duplicates)
		}
	}
	return nil
}

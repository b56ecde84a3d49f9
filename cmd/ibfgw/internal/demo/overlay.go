package demo

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/pki"
)

const (
	origin = "berlin"
	liar   = "frankfurt" // honest at first
)

const picture = `  berlin ─── frankfurt ─── paris ─── madrid
    │            │           │
  warsaw      zurich ───── milan
    └────────────┘`

// plan is the picture. Each site dials some of those before it.
var plan = []site{
	{name: origin},
	{name: liar, dials: map[string]int{origin: 10}},
	{name: "warsaw", dials: map[string]int{origin: 10}},
	{name: "paris", dials: map[string]int{liar: 10}, member: true},
	{name: "zurich", dials: map[string]int{liar: 10, "warsaw": 30}},
	{name: "milan", dials: map[string]int{"zurich": 10, "paris": 20}, member: true},
	{name: "madrid", dials: map[string]int{"paris": 10}, member: true},
}

type site struct {
	name   string
	dials  map[string]int // with the cost
	member bool
}

// overlay is the running gateways, by name.
type overlay map[string]*gateway.Gateway

// setup is what differs between the demo and the exhibit.
type setup struct {
	above, below string // the ends of the link that the relay carries
	repair       time.Duration
	streams      []gateway.Stream
}

// start runs real gateways on loopback, with certificates in dir. Close the result even on error.
func (set setup) start(dir pki.Directory, forger *forger, relay *relay) (overlay, error) {
	o, end := overlay{}, time.Now().AddDate(1, 0, 0)
	authority, err := pki.NewAuthority(end)
	if err == nil {
		err = dir.Save(pki.AuthorityName, authority.Certificate, authority.Key)
	}
	if err != nil {
		return o, err
	}
	quiet := logrus.New()
	quiet.SetOutput(io.Discard)
	for i, s := range plan {
		address := netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, 0, byte(i + 1)}), 24)
		credential, err := authority.Issue(pki.Claims{Name: s.name, Addresses: []netip.Prefix{address}}, end)
		if err == nil {
			err = dir.Save(s.name, credential.Certificate, credential.Key)
		}
		if err != nil {
			return o, err
		}
		config := gateway.Config{
			CA: dir.Certificate(pki.AuthorityName), Cert: dir.Certificate(s.name), Key: dir.Key(s.name),
			Mode: gateway.ModeUserspace, Listen: "127.0.0.1:0",
			LinkTimeout: 5 * time.Second, Repair: set.repair, Streams: set.streams,
		}
		for peer, cost := range s.dials {
			address := o[peer].Addr()
			if peer == set.above && s.name == set.below {
				address = relay.leadTo(address)
			}
			config.Peers = append(config.Peers, gateway.Peer{Address: address.String(), Cost: cost})
		}
		options := []gateway.Option{gateway.WithLogger(quiet)}
		if s.name == liar {
			options = append(options, gateway.WithStages(forger))
		}
		running, err := gateway.Start(config, options...)
		if err != nil {
			return o, fmt.Errorf("start %s: %w", s.name, err)
		}
		o[s.name] = running
	}
	return o, nil
}

func (o overlay) close() error {
	var closing sync.WaitGroup
	failures := make([]error, len(plan))
	for i, s := range plan {
		if g := o[s.name]; g != nil {
			closing.Go(func() { failures[i] = g.Close() })
		}
	}
	closing.Wait()
	return errors.Join(failures...)
}

// settled reports whether every gateway knows of every link.
func (o overlay) settled() bool {
	ends := 0
	for _, s := range plan {
		ends += 2 * len(s.dials)
	}
	for _, g := range o {
		known := 0
		for _, other := range g.Status().Gateways {
			known += len(other.Neighbours)
		}
		if known != ends {
			return false
		}
	}
	return true
}

// arrivals counts the packets that have reached a gateway over its links.
func (o overlay) arrivals(name string) (packets uint64) {
	for _, link := range o[name].Status().Links {
		packets += link.ReceivedPackets
	}
	return packets
}

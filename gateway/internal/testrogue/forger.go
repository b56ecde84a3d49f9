package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/overlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

const (
	sourcePort = 4000
	// Where docs/protocol.md puts what a forger rewrites.
	offsetHopLimit, offsetOrigin, offsetShapes = 2, 4, 12
)

type forger struct {
	overlay  *overlay.Overlay
	group    netip.AddrPort
	victim   string
	target   string // a neighbour
	recorded ibfproto.Shim
	meddler  meddler
}

func (f *forger) act(kind string) error {
	switch kind {
	case "wait":
		return f.awaitMember()
	case "carry", "alter", "repeat", "unseal":
		f.meddler.mode.Store(&kind)
		return nil
	case "rekey":
		_, err := f.overlay.Rekey(context.Background())
		return err
	}
	return f.forge(kind)
}

func (f *forger) forge(kind string) error {
	from, epoch := f.addressOf(f.overlay.Topology().Self.ID), f.overlay.Topology().Self.Terms.Schedule().At(time.Now())
	switch kind {
	case "replay":
		f.send(f.packet(from, kind, f.recorded))
		return nil
	case "expired":
		epoch.Period -= 2
	case "foreign source", "other origin", "guess", "guess once":
		from = f.addressOf(ibfproto.IDOf(f.victim))
	}
	shim, err := f.encode(ibfproto.Encoder{Trail: kind == "trail" || kind == "looped"}, from, epoch)
	if err != nil {
		return err
	}

	victim := ibfproto.IDOf(f.victim).Bytes()
	switch kind {
	case "honest", "trail", "expired", "foreign source":
		f.recorded = shim
	case "moved":
		from = netip.AddrPortFrom(from.Addr(), sourcePort+1)
	case "full route":
		fill(shim.Route().Bits)
	case "full credential":
		fill(shim.Credential().Bits)
	case "looped":
		trail, _ := shim.Trail()
		copy(trail.Bits, f.trailAtNeighbour(f.packet(from, kind, shim)))
	case "cut short":
		f.send(testpacket.IP(from.Addr(), f.group.Addr(), ibfproto.ProtocolNumber, shim[:ibfproto.FixedLen-1]))
		return nil
	case "other origin":
		copy(shim[offsetOrigin:], victim[:])
	case "guess", "guess once":
		copy(shim[offsetOrigin:], victim[:])
		f.guess(from, shim, map[string]int{"guess": 500, "guess once": 1}[kind])
		return nil
	default:
		return fmt.Errorf("no such forgery as %q", kind)
	}
	f.send(f.packet(from, kind, shim))
	return nil
}

func (f *forger) awaitMember() error {
	for range 3000 {
		topology := f.overlay.Topology()
		flow := ibfproto.Flow{Destination: f.group.Addr()}
		if topology.Find(ibfproto.IDOf(f.victim)) != nil && topology.Tree(flow, f.overlay.Database.Members(flow.Destination)) != nil {
			return nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	return errors.New("no word of the victim, or of a member")
}

func (f *forger) addressOf(id ibfproto.GatewayID) netip.AddrPort {
	return netip.AddrPortFrom(f.overlay.Topology().Find(id).Identity.Addresses[0].Addr(), sourcePort)
}

// encode makes a shim with our own, valid keys.
func (f *forger) encode(encoder ibfproto.Encoder, from netip.AddrPort, epoch ibfproto.Epoch) (ibfproto.Shim, error) {
	flow, _ := ibfproto.ParseFlow(testpacket.UDP(from, f.group, nil))
	tree := f.overlay.Topology().Tree(flow, f.overlay.Database.Members(f.group.Addr()))
	if tree == nil {
		return nil, errors.New("the group has no member")
	}
	parts, err := encoder.Encode(tree, flow, epoch)
	if err != nil {
		return nil, err
	}
	return parts[0].Shim, nil
}

// trailAtNeighbour plays our neighbour's part, with the key that we share with it.
func (f *forger) trailAtNeighbour(packet []byte) []byte {
	topology, neighbour := f.overlay.Topology(), ibfproto.IDOf(f.target)
	ourselves := &ibfproto.Origin{Key: topology.Find(neighbour).Key, Sources: topology.Self.Identity.Sources()}
	hop := ibfproto.Hop{Self: neighbour, Origins: map[ibfproto.GatewayID]*ibfproto.Origin{topology.Self.ID: ourselves}}
	var decision ibfproto.Decision
	hop.Decide(&decision, packet, topology.Self.ID, time.Now())
	trail, _ := decision.Shim.Trail()
	return trail.Bits
}

func (f *forger) packet(from netip.AddrPort, payload string, shim ibfproto.Shim) []byte {
	packet, _ := ibfproto.Insert(nil, testpacket.UDP(from, f.group, []byte(payload)), shim)
	return packet
}

func (f *forger) send(packets ...[]byte) {
	var frames []netstack.Frame
	for _, packet := range packets {
		frames = append(frames, netstack.Frame{Neighbour: ibfproto.IDOf(f.target), Packet: packet})
	}
	f.overlay.Links.Send(frames)
}

// guess sends the best random filters that a forger can: as full as the neighbour now allows.
func (f *forger) guess(from netip.AddrPort, header ibfproto.Shim, guesses int) {
	const words, bits, routeK, credentialK = 8, 256, 3, 6
	limit := f.overlay.Topology().Find(ibfproto.IDOf(f.target)).Terms.MaxForgery
	header = header[:offsetShapes]
	header[offsetHopLimit] = math.MaxUint8
	var packets [][]byte
	for range guesses {
		shapes := []byte{words, (routeK-3)<<6 | rand.N[byte](64), words, (credentialK-3)<<6 | rand.N[byte](64)}
		route, credential := random(bits, ibfproto.MaxRouteFill), random(bits, math.Pow(limit, 1.0/credentialK))
		packets = append(packets, f.packet(from, "guess", slices.Concat([]byte(header), shapes, route, credential)))
	}
	f.send(packets...)
}

func random(bits int, fill float64) []byte {
	filter := bloom.New(bits)
	for _, position := range rand.Perm(bits)[:int(fill*float64(bits))] {
		filter.Insert(bloom.Sparse{uint32(position)})
	}
	return filter.Bytes()
}

func fill(bits []byte) {
	for i := range bits {
		bits[i] = 0xff
	}
}

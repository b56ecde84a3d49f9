package main

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

// meddler is a stage that passes on each packet, and before it a false one with the same valid shim.
type meddler struct {
	mode  atomic.Pointer[string]
	links atomic.Pointer[link.Manager]
}

func (*meddler) Name() string { return "meddler" }

func (m *meddler) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	defer next(packet)
	mode := m.mode.Load()
	if mode == nil || *mode == "carry" {
		return
	}
	copied, flow := slices.Clone(packet.Bytes), packet.Flow
	switch *mode {
	case "alter":
		copied[len(copied)-20]++
	case "unseal":
		plain := testpacket.UDP(netip.AddrPortFrom(flow.Source, flow.SourcePort), netip.AddrPortFrom(flow.Destination, flow.DestinationPort), []byte(*mode))
		copied, _ = ibfproto.Insert(nil, plain, packet.Shim)
	}
	for _, neighbour := range packet.Forward {
		m.links.Load().Send([]netstack.Frame{{Neighbour: neighbour, Packet: copied}})
	}
}

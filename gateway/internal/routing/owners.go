package routing

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
)

// owners says which gateways a unicast address leads to.
type owners struct {
	byPrefix map[netip.Prefix][]int // vertices
	lengths  []int                  // of those prefixes, the longest first
	sources  [][]netip.Prefix       // for each vertex
}

// holders settles who has each address.
func (t *Topology) holders() map[netip.Addr]*linkstate.Gateway {
	holders := make(map[netip.Addr]*linkstate.Gateway, len(t.Gateways))
	latecomers := map[netip.Addr][]*linkstate.Gateway{}
	for _, gateway := range t.Gateways {
		for _, prefix := range gateway.Identity.Addresses {
			if address := prefix.Addr(); holders[address] == nil {
				holders[address] = gateway
			} else if holders[address] != gateway {
				latecomers[address] = append(latecomers[address], gateway)
			}
		}
	}
	for _, address := range slices.SortedFunc(maps.Keys(latecomers), netip.Addr.Compare) {
		keeper, losers := settle(append(latecomers[address], holders[address]))
		holders[address] = keeper
		for _, loser := range losers {
			t.Conflicts = append(t.Conflicts, Conflict{address.String(), fmt.Sprintf(
				"%s and %s both claim the address %v, which stays with %[1]s; issue %[2]s a certificate with another",
				keeper.Identity.Name, loser.Identity.Name, address)})
		}
	}
	return holders
}

// assignAddresses gives each address one owner. A network may have several, since two gateways can serve one LAN.
func (t *Topology) assignAddresses() {
	holders := t.holders()
	o := owners{byPrefix: make(map[netip.Prefix][]int, len(holders)), sources: make([][]netip.Prefix, len(t.Gateways))}
	lengths := map[int]bool{}
	for vertex, gateway := range t.Gateways {
		for i, prefix := range gateway.Identity.Sources() {
			if i >= len(gateway.Identity.Addresses) || holders[prefix.Addr()] == gateway {
				o.byPrefix[prefix], o.sources[vertex] = append(o.byPrefix[prefix], vertex), append(o.sources[vertex], prefix)
				lengths[prefix.Bits()] = true
			}
		}
	}
	o.lengths = slices.Sorted(maps.Keys(lengths))
	slices.Reverse(o.lengths)
	t.owners = o
}

// of returns the owners of the longest prefix that holds the address.
func (o *owners) of(address netip.Addr) []int {
	for _, length := range o.lengths {
		if prefix, err := address.Prefix(length); err == nil && o.byPrefix[prefix] != nil {
			return o.byPrefix[prefix]
		}
	}
	return nil
}

// Reaches reports whether a unicast address has an owner to which there is a way.
func (t *Topology) Reaches(address netip.Addr) bool {
	return slices.ContainsFunc(t.owners.of(address), t.paths.Reaches)
}

// Remote returns the addresses and networks that lie at other gateways and not at ours, in order.
func (t *Topology) Remote() []netip.Prefix {
	var remote []netip.Prefix
	for prefix, vertices := range t.owners.byPrefix {
		if !slices.Contains(vertices, t.paths.Root) {
			remote = append(remote, prefix)
		}
	}
	slices.SortFunc(remote, netip.Prefix.Compare)
	return remote
}

package ibfproto

import "github.com/ibfgw/ibfgw/ibfproto/bloom"

// element is a statement that a filter can hold about one gateway.
type element struct {
	kind      elementKind
	gateway   GatewayID // who tests it
	neighbour GatewayID // the other end of the link that it is about; zero if none
}

type elementKind uint8

const (
	kindEdge       elementKind = 1 // route filter: forward to the neighbour
	kindDeliver    elementKind = 2 // route filter: deliver to the gateway's own site
	kindCredential elementKind = 3 // credential filter: accept from the neighbour
	kindMark       elementKind = 4 // trail: it came from the neighbour
)

// name is the PRF's input for one of the element's candidates:
// kind | candidate | gateway | 0 0 | neighbour.
func (e element) name(candidate int) bloom.Digest {
	return bloom.Digest{uint64(e.kind)<<56 | uint64(candidate)<<48 | uint64(e.gateway), uint64(e.neighbour)}
}

func (e element) digest(binding *bloom.Binding, candidate int) bloom.Digest {
	name := e.name(candidate)
	return binding.Digest(name[0], name[1])
}

// footprint is room for an element's positions, so that drawing them allocates nothing.
type footprint [maxK]uint32

func (f *footprint) draw(digest bloom.Digest, m, k int) bloom.Sparse {
	return digest.Footprint(f[:k], m)
}

// markKey draws the marks of a trail. It is public, since any receiver must be able to read one.
var markKey = bloom.NewKey([16]byte{})

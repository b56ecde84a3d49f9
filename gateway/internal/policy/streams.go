package policy

import (
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/internal/pattern"
)

// MaxStreams bounds the work for each packet, and the size of the announcement.
const MaxStreams = 256

// Stream says how an origin sends the groups of a prefix.
type Stream struct {
	Group netip.Prefix `cbor:"1,keyasint"`
	Seal  bool         `cbor:"2,keyasint,omitempty"`
	// To holds patterns for the names of the gateways that may have it. With none, all may.
	To      []string `cbor:"3,keyasint,omitempty"`
	Protect bool     `cbor:"-"`
}

// Admits reports whether To lets a gateway be a member.
func (s Stream) Admits(name string) bool { return len(s.To) == 0 || pattern.Any(s.To, name) }

// Guarded reports whether the stream may be kept from a member.
func (s Stream) Guarded() bool { return s.Seal || len(s.To) > 0 }

// Streams apply to what enters the overlay at one gateway.
type Streams []Stream

// Of returns the first that matches, or the zero value.
func (s Streams) Of(group netip.Addr) Stream {
	for i := range s {
		if s[i].Group.Contains(group) {
			return s[i]
		}
	}
	return Stream{}
}

// Guards returns as much of the list as others need to know.
func (s Streams) Guards() Streams {
	for len(s) > 0 && !s[len(s)-1].Guarded() {
		s = s[:len(s)-1]
	}
	return s
}

// Seals reports whether any is sealed.
func (s Streams) Seals() bool {
	return slices.ContainsFunc(s, func(stream Stream) bool { return stream.Seal })
}

// GuardsAlike reports whether two lists are written alike, but for Protect.
func (s Streams) GuardsAlike(other Streams) bool {
	return slices.EqualFunc(s.Guards(), other.Guards(), func(a, b Stream) bool { return a.Group == b.Group && a.Seal == b.Seal && slices.Equal(a.To, b.To) })
}

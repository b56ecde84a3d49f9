package linkstate

import "net/netip"

// MaxCalls bounds the calls that terms list.
const MaxCalls = 64

// Call is an attempt at a link, from an address inside one of the caller's own networks. The gateway
// that is called must keep that network off its device, or its answer would go into the overlay.
type Call struct {
	_        struct{} `cbor:",toarray"`
	From, To netip.Addr
	Port     uint16
}

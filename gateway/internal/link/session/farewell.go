package session

import "fmt"

// Farewell is why one end closes a session. It travels as a number, so that no text of a
// neighbour's choosing reaches our log.
type Farewell uint8

// The reasons. From Untrusted on, they are refusals.
const (
	Stopping Farewell = iota + 1
	Redundant
	Unconfigured
	Untrusted
	NameInUse
	TooMany
	BadAddress
)

func (f Farewell) Error() string {
	switch f {
	case Stopping:
		return "the gateway is stopping"
	case Redundant:
		return "another session serves the link"
	case Unconfigured:
		return "the peer was removed from the config"
	case Untrusted:
		return "the certificate is no longer trusted"
	case NameInUse:
		return "another running gateway has the same name; give each gateway a certificate of its own"
	case TooMany:
		return "too many links or sessions"
	case BadAddress:
		return "the address is routed into the overlay; link gateways by addresses outside it"
	}
	return fmt.Sprintf("reason %d", uint8(f))
}

// PeersFarewell is a farewell that we received, and so need not send.
type PeersFarewell struct{ Reason Farewell }

func (p PeersFarewell) Error() string { return "closed by the peer: " + p.Reason.Error() }

func parseFarewell(body []byte) PeersFarewell {
	if len(body) == 0 {
		return PeersFarewell{}
	}
	return PeersFarewell{Farewell(body[0])}
}

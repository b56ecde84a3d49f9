package ibfproto

// Drop is a reason to discard a packet, and the name of the counter for it.
// It is a plain value and not an error, because bad packets are routine and must be cheap.
type Drop string

// Accept is the absence of a reason to drop.
const Accept Drop = ""

// The reasons for which this package refuses a packet, in the order in which a hop checks.
const (
	DropMalformed       Drop = "malformed"        // not IP, cut short, or no sound shim
	DropUnknownVersion  Drop = "unknown_version"  // a shim version or flag that we do not know
	DropWrongFlow       Drop = "wrong_flow"       // the shim was made for another 5-tuple
	DropUnknownOrigin   Drop = "unknown_origin"   // we share no key with the origin, or are it
	DropExpired         Drop = "expired"          // the key period or generation is not current
	DropDenseRoute      Drop = "dense_route"      // the route filter is more than 75% full
	DropDenseCredential Drop = "dense_credential" // the credential filter would admit too many guesses
	DropBadCredential   Drop = "bad_credential"   // the credential for this link is missing
	DropBadSource       Drop = "bad_source"       // the origin may not send from that address
	DropLoop            Drop = "loop"             // it has crossed this link before, or its shim is no tree
	DropHopLimit        Drop = "hop_limit"        // it has gone as far as its tree reaches
	DropDeadEnd         Drop = "dead_end"         // the route filter names nothing here
	DropTooBig          Drop = "too_big"          // with its shim, the packet would pass IP's 65,535 bytes
)

// Package capability names what a gateway can do beyond the first release, which lists nothing.
// Anything new on the wire is used only toward those that list it.
package capability

import (
	"regexp"
	"slices"
)

// Name is one capability. docs/protocol.md says what each promises.
type Name string

// The capabilities of a link.
const (
	// Repair is numbered datagrams, reports, markers, tallies, spaces of counters, and the wishes for repair and rate.
	Repair Name = "repair"
	// Carriers is datagrams in envelopes and on the stream, and choosing connections by their cost.
	Carriers Name = "carriers"
	// Packs is several small packets in one datagram.
	Packs Name = "packs"
)

// Pulse is answering a run that claims the same name or address, and showing it signs of life.
const Pulse Name = "pulse"

// Protect is the shim's number: carrying it as a hop, and passing on one copy of each as a member.
const Protect Name = "protect"

// Grants is accepting multicast from the sources that an origin's certificate grants.
const Grants Name = "grants"

// SignedHellos is signing the hellos on a LAN. One in such a gateway's name with no signature is forged.
const SignedHellos Name = "signed_hellos"

// Seal is opening sealed streams as a member. A hop needs nothing.
const Seal Name = "seal"

// Revocation is heeding the revocation lists that others announce, and passing them on.
const Revocation Name = "revocation"

// List is what one gateway can do. Names that we do not know are kept, for status to show.
type List []Name

// What this release can do on a link, as its hellos say, and as a hop or a member, as its terms say.
var (
	AsHop  = List{Pulse, Protect, Grants, SignedHellos, Seal, Revocation}
	OnLink = List{Repair, Carriers, Packs}
)

// Has reports whether the capability is listed.
func (l List) Has(name Name) bool { return slices.Contains(l, name) }

const maxNames = 64

// Other gateways' words reach terminals, so they keep to these.
var plainWord = regexp.MustCompile(`^[[:graph:]]{1,64}$`)

// Clean bounds a list from another gateway, and leaves out what is not fit to print.
func (l List) Clean() List {
	return slices.DeleteFunc(slices.Clone(l[:min(len(l), maxNames)]), func(name Name) bool { return !plainWord.MatchString(string(name)) })
}

// CleanVersion does the same for another gateway's version. The first release's is empty.
func CleanVersion(version string) string {
	if version != "" && !plainWord.MatchString(version) {
		return "unreadable"
	}
	return version
}

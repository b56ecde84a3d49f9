package linkstate

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pattern"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// Gateway is what one run's records say, apart from its groups. It is immutable.
type Gateway struct {
	Run
	Identity *pki.Verified
	Started  time.Time         // by its own clock
	Key      *ibfproto.PairKey // shared with us
	Secret   []byte            // from which that and the wrapping of streams' keys derive
	Terms    *Terms            // nil until they arrive
	Links    []Link            // in the order of their IDs

	signingKey ed25519.PublicKey
}

// identity binds a run's two fresh keys to the gateway's certificate.
type identity struct {
	Chain        [][]byte `cbor:"1,keyasint"`
	SigningKey   []byte   `cbor:"2,keyasint"` // Ed25519; signs all the run's records, this one too
	AgreementKey []byte   `cbor:"3,keyasint"` // X25519
	StartedMS    int64    `cbor:"4,keyasint"`
	Proof        []byte   `cbor:"5,keyasint"` // the certificate's signature of proofText
}

func proofText(run Run, signingKey []byte) []byte {
	return slices.Concat([]byte("ibfgw v1 identity"), run.appendTo(nil), signingKey)
}

// Terms are what others must know to send through a gateway, or to check what it sends.
type Terms struct {
	KeyPeriodMS uint32 `cbor:"1,keyasint"`
	// Generation is the oldest generation of its keys that is still valid.
	Generation uint32 `cbor:"2,keyasint,omitempty"`
	// Rekeys counts the times that it has asked every gateway to re-key.
	Rekeys     uint32        `cbor:"3,keyasint,omitempty"`
	MaxForgery float64       `cbor:"4,keyasint"`
	MaxFanout  uint16        `cbor:"5,keyasint,omitempty"` // zero: no limit
	Policy     policy.Policy `cbor:"6,keyasint,omitzero"`

	Can     capability.List `cbor:"7,keyasint,omitempty"` // as a hop or a member
	Version string          `cbor:"8,keyasint,omitempty"`

	// Pulse changes to show Rivals that the run lives.
	Pulse  uint32  `cbor:"9,keyasint,omitempty"`
	Rivals []Rival `cbor:"10,keyasint,omitempty"`

	Calls []Call `cbor:"11,keyasint,omitempty"`

	// Streams says which groups it seals, and who may have them.
	Streams policy.Streams `cbor:"12,keyasint,omitempty"`
	// Changing is set while packets may still be on their way that it sent under the Former streams.
	Changing bool           `cbor:"13,keyasint,omitempty"`
	Former   policy.Streams `cbor:"14,keyasint,omitempty"`
	// Withheld holds the groups that it is sending, and keeps from a site that has joined.
	Withheld []netip.Addr `cbor:"15,keyasint,omitempty"`
}

// MaxWithheld bounds Terms.Withheld.
const MaxWithheld = 64

// Seals reports whether a packet to the group in the gateway's name must be sealed.
func (t *Terms) Seals(group netip.Addr) bool {
	return t.Streams.Of(group).Seal && (!t.Changing || t.Former.Of(group).Seal)
}

func (t *Terms) streamsAreSound() bool {
	return len(t.Streams) <= policy.MaxStreams && len(t.Former) <= policy.MaxStreams && len(t.Withheld) <= MaxWithheld &&
		!slices.ContainsFunc(t.Streams, func(s policy.Stream) bool {
			return slices.ContainsFunc(s.To, func(name string) bool { return pattern.Check(name) != nil })
		})
}

// The ranges that terms must keep to. Without the floor, one gateway could bloat every shim
// that passes it, without the ceiling its shims would hardly expire.
const (
	MinKeyPeriod  = 100 * time.Millisecond
	MaxKeyPeriod  = 24 * time.Hour
	MinMaxForgery = 1.0 / (1 << 24)
	MaxMaxForgery = 0.5
)

// Schedule returns the keys that hops should accept from the gateway.
func (t *Terms) Schedule() ibfproto.Schedule {
	return ibfproto.Schedule{Period: time.Duration(t.KeyPeriodMS) * time.Millisecond, Generation: t.Generation}
}

// Link is a gateway's word that it has a working link.
type Link struct {
	_        struct{} `cbor:",toarray"`
	ID       ibfproto.GatewayID
	Instance uint64
	Cost     uint16
}

// Run returns the run at the link's far end.
func (l Link) Run() Run { return Run{l.ID, l.Instance} }

// groupEntry is one membership on a page.
type groupEntry struct {
	_       struct{} `cbor:",toarray"`
	Group   netip.Addr
	Exclude bool
	Sources []netip.Addr
}

func (e groupEntry) filter() interest.Filter {
	return interest.Filter{Exclude: e.Exclude, Sources: e.Sources}
}

type body interface {
	identity | Terms | []Link | []groupEntry
}

func marshal[T body](value T) []byte {
	encoded, err := cbor.Marshal(value)
	if err != nil {
		panic(err) // none of the types holds anything that CBOR cannot express
	}
	return encoded
}

func unmarshal[T body](r record) (value T, err error) {
	err = cbor.Unmarshal(r.body(), &value)
	return value, err
}

// untrustedError is a record's fault that lies with its certificate.
type untrustedError struct{ error }

// readIdentity checks that the record's keys belong to a trusted certificate.
func readIdentity(r record, trust *pki.Trust, ours *ecdh.PrivateKey, now time.Time) (*Gateway, error) {
	content, err := unmarshal[identity](r)
	if err != nil {
		return nil, err
	}
	verified, err := trust.Verify(content.Chain, now)
	if err != nil {
		return nil, untrustedError{err}
	}
	if verified.ID != r.run().ID || len(content.SigningKey) != ed25519.PublicKeySize ||
		verified.CheckSignature(proofText(r.run(), content.SigningKey), content.Proof) != nil {
		return nil, errors.New("the certificate does not vouch for the identity")
	}
	public, err := ecdh.X25519().NewPublicKey(content.AgreementKey)
	if err != nil {
		return nil, err
	}
	secret, err := ours.ECDH(public)
	if err != nil {
		return nil, err
	}
	return &Gateway{Run: r.run(), Identity: verified, Started: time.UnixMilli(content.StartedMS), Key: ibfproto.NewPairKey(secret), Secret: secret, signingKey: content.SigningKey}, nil
}

func readTerms(r record) (*Terms, error) {
	terms, err := unmarshal[Terms](r)
	if err != nil {
		return nil, err
	}
	period := terms.Schedule().Period
	if period < MinKeyPeriod || period > MaxKeyPeriod || len(terms.Policy.Rules) > policy.MaxRules || len(terms.Rivals) > MaxRivals || len(terms.Calls) > MaxCalls ||
		!terms.streamsAreSound() || !(MinMaxForgery <= terms.MaxForgery && terms.MaxForgery <= MaxMaxForgery) {
		return nil, errors.New("terms out of range")
	}
	terms.Can, terms.Version = terms.Can.Clean(), capability.CleanVersion(terms.Version)
	return &terms, nil
}

func readLinks(r record) ([]Link, error) {
	links, err := unmarshal[[]Link](r)
	if len(links) > control.MaxNeighbours {
		return nil, errors.New("too many links") // every origin would have to test them all
	}
	for i, link := range links {
		if link.Cost == 0 || link.ID == 0 || link.ID>>48 != 0 || link.ID == r.run().ID || i > 0 && link.ID <= links[i-1].ID {
			return nil, fmt.Errorf("link %d is out of order or range", i)
		}
	}
	return links, err
}

// readGroups gives no entries for a missing record.
func readGroups(r record) ([]groupEntry, error) {
	if r == nil {
		return nil, nil
	}
	entries, err := unmarshal[[]groupEntry](r)
	for i, entry := range entries {
		if !entry.Group.IsMulticast() || entry.Group.Zone() != "" || i > 0 && !entries[i-1].Group.Less(entry.Group) ||
			!slices.IsSortedFunc(entry.Sources, netip.Addr.Compare) || slices.Contains(entry.Sources, netip.Addr{}) {
			return nil, fmt.Errorf("group %d is out of order or range", i)
		}
	}
	return entries, err
}

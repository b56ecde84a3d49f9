package linkstate

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// Groups are spread over pages by a hash, so that a join resends only its own small page.
const (
	groupPages = 256
	// MaxGroups is what one gateway can announce, and what we hold of another.
	MaxGroups = 100_000
	// maxPageBytes holds twice a page's share of MaxGroups, with no sources.
	maxPageBytes = 20 << 10
)

// Announcer writes our own records. A record that says what the last did is not sent.
type Announcer struct {
	database   *Database
	signingKey ed25519.PrivateKey
	started    time.Time
	pageSeed   maphash.Seed // secret, so that no host can aim its groups at one page

	mu       sync.Mutex
	sequence uint64
	bodies   map[slot][]byte
	pages    [groupPages][]groupEntry
	unsent   [groupPages]bool
	groups   int
}

// New begins a run, with fresh keys. The database holds only its identity.
func New(credential *pki.Credential, trust *pki.Trust, wallClock func() time.Time, counters *drops.Counters, board *problems.Board) (*Database, *Announcer, error) {
	agreementKey, err := ecdh.X25519().GenerateKey(nil)
	if err != nil {
		return nil, nil, fmt.Errorf("make the run's keys: %w", err)
	}
	_, signingKey, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, fmt.Errorf("make the run's keys: %w", err)
	}
	d := &Database{
		drops: counters, problems: board, wallClock: wallClock, agreementKey: agreementKey,
		changed: make(chan struct{}, 1), briefed: make(chan struct{}, 1), feeds: newFeeds(),
		members: memberIndex{byGroup: map[netip.Addr]*roster{}},
		self:    Run{ID: credential.ID, Instance: rand.Uint64()}, trust: trust, lastOffer: time.Now(),
		entries: map[Run]*entry{}, runs: map[ibfproto.GatewayID][]*entry{}, conversations: map[*Conversation]struct{}{},
	}
	a := &Announcer{database: d, signingKey: signingKey, started: wallClock(), pageSeed: maphash.MakeSeed(), bodies: map[slot][]byte{}}
	renewal, err := a.PrepareRenewal(credential, trust)
	if err != nil {
		return nil, nil, err
	}
	a.Renew(renewal)
	return d, a, nil
}

// Renewal is a certificate of ours and a trust, which have been checked and are not yet in force.
type Renewal struct {
	identity update
	trust    *pki.Trust
}

// PrepareRenewal changes nothing. The certificate must have the run's name.
func (a *Announcer) PrepareRenewal(credential *pki.Credential, trust *pki.Trust) (Renewal, error) {
	public := a.signingKey.Public().(ed25519.PublicKey)
	proof, err := credential.Sign(proofText(a.database.self, public))
	if err != nil {
		return Renewal{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	u, err := a.write(slotIdentity, marshal(identity{
		Chain: credential.Chain, SigningKey: public, AgreementKey: a.database.agreementKey.PublicKey().Bytes(),
		StartedMS: a.started.UnixMilli(), Proof: proof,
	}), trust.Heeding(nil)) // a gateway that is revoked may still pass on the list
	if err != nil {
		return Renewal{}, fmt.Errorf("the certificate cannot be announced: %w", err)
	}
	return Renewal{u, trust}, nil
}

// Renew puts the trust in force, and announces the certificate.
func (a *Announcer) Renew(renewal Renewal) {
	d, u := a.database, renewal.identity
	d.SetTrust(renewal.trust)
	a.mu.Lock()
	defer a.mu.Unlock()
	if !bytes.Equal(a.bodies[slotIdentity], u.body()) {
		a.report(a.store(u))
		return
	}
	// The others have no news, but under the new roots our certificate may end at another time.
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.entries[d.self]
	e.gateway = e.gateway.with(u)
	d.version++
	d.noteChange()
}

// SetTerms announces our terms.
func (a *Announcer) SetTerms(terms Terms) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.report(a.announce(slotTerms, marshal(terms)))
}

// SetLinks announces our links, which must be in the order of their IDs.
func (a *Announcer) SetLinks(links []Link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.report(a.announce(slotLinks, marshal(links)))
}

// SetGroup notes what our site wants of a group, for the next FlushGroups.
// It reports false if we have too many.
func (a *Announcer) SetGroup(group netip.Addr, filter interest.Filter) bool {
	number := maphash.Comparable(a.pageSeed, group) % groupPages
	a.mu.Lock()
	defer a.mu.Unlock()
	page, entry := &a.pages[number], groupEntry{Group: group, Exclude: filter.Exclude, Sources: filter.Sources}
	switch i, known := findGroup(*page, group); {
	case known && filter.Empty():
		*page, a.groups = slices.Delete(*page, i, i+1), a.groups-1
	case known:
		(*page)[i] = entry
	case filter.Empty():
		return true
	case a.groups == MaxGroups:
		return false
	default:
		*page, a.groups = slices.Insert(*page, i, entry), a.groups+1
	}
	a.unsent[number] = true
	return true
}

// FlushGroups announces the pages that have changed, and returns their number.
func (a *Announcer) FlushGroups() (pages int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for number, page := range &a.pages {
		if !a.unsent[number] {
			continue
		}
		body := marshal(page)
		if len(body) > maxPageBytes {
			// Asking for every source costs bandwidth but loses nothing: our site still filters.
			wide := make([]groupEntry, len(page))
			for i, entry := range page {
				wide[i] = groupEntry{Group: entry.Group, Exclude: true}
			}
			body = marshal(wide)
		}
		a.report(a.announce(slotGroups+slot(number), body))
		a.unsent[number] = false
		pages++
	}
	return pages
}

func (a *Announcer) report(err error) {
	if err != nil {
		a.database.drops.Count(drops.RecordLimit)
		a.database.problems.Report(problems.Limit, "records", "cannot announce our own state: "+err.Error())
	}
}

// announce is for any record but our identity.
func (a *Announcer) announce(s slot, body []byte) error {
	if bytes.Equal(a.bodies[s], body) {
		return nil
	}
	u, err := a.write(s, body, nil)
	if err != nil {
		return err
	}
	return a.store(u)
}

// write puts our record through the checks that everyone else will apply to it. Only an identity needs the trust.
func (a *Announcer) write(s slot, body []byte, trust *pki.Trust) (update, error) {
	a.sequence++
	r := signRecord(a.signingKey, a.database.self, s, a.sequence, body)
	if !r.sound() {
		return update{}, fmt.Errorf("a record of %d bytes passes the limit of %d", len(r), MaxRecord)
	}
	return a.database.read(r, &Gateway{signingKey: a.signingKey.Public().(ed25519.PublicKey)}, trust)
}

func (a *Announcer) store(u update) error {
	d := a.database
	d.mu.Lock()
	defer d.mu.Unlock()
	err := d.store(u, nil)
	if err == nil {
		a.bodies[u.slot()] = u.body()
	}
	return err
}

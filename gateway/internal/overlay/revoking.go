package overlay

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/bulletin"
	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/internal/pki"
)

const (
	// lastWord is how long a revoked neighbour keeps its session, and nothing else. It may be the only way to those behind it.
	lastWord = 500 * time.Millisecond
	// turn is how much later each gateway in line takes over a list that nobody announces.
	turn = time.Second
)

// revoking keeps the newest list of each CA, and sees to it that one gateway of our organisation announces it.
// A list so outlives the gateway that read it from a file, and the overlay holds few copies.
type revoking struct {
	lists    pki.Revocations
	reloaded chan struct{}
	trusting sync.Mutex // one change of what the database and the links trust at a time

	// Only followLists uses the rest.
	heard    map[linkstate.Run]map[bulletin.Digest]bool
	posts    map[*pki.Revocation]*post
	pages    [][]byte // as we announce them
	outdated shortfalls
}

// post is a list as we would announce it.
type post struct {
	digest    bulletin.Digest
	pages     [][]byte
	announced bool
	orphaned  time.Time // since when nobody announces it
}

func newRevoking(configured []*pki.Revocation) *revoking {
	r := &revoking{reloaded: make(chan struct{}, 1), heard: map[linkstate.Run]map[bulletin.Digest]bool{}, posts: map[*pki.Revocation]*post{}}
	for _, list := range configured {
		_, _, _ = r.lists.Add(list) // followLists reports a refusal
	}
	return r
}

// Lists returns the revocation lists in force.
func (o *Overlay) Lists() []*pki.Revocation { return o.revoking.lists.All() }

// followLists takes in the lists of our config and of other gateways, and shuts out whom they name.
func (o *Overlay) followLists(ctx context.Context) {
	ticker := time.NewTicker(turn)
	defer ticker.Stop()
	var cutLinks <-chan time.Time
	for unread := []linkstate.Run(nil); ; unread = nil {
		select {
		case <-ctx.Done():
			return
		case <-o.Database.NewsOn(linkstate.RevocationLists):
			for _, news := range o.Database.TakeNews(linkstate.RevocationLists) {
				unread = append(unread, news.Run)
			}
		case <-o.revoking.reloaded: // a list that we refused may have a root now
			unread = slices.Collect(maps.Keys(o.revoking.heard))
			clear(o.revoking.heard)
		case <-cutLinks:
			cutLinks = nil
			o.Links.CheckSecurity()
		case <-ticker.C:
			o.checkRevocations()
		}
		began, news := time.Now(), o.addConfiguredLists()
		for _, run := range unread {
			news = o.readLists(run) || news
		}
		if o.announceLists(o.Topology(), began); news {
			o.revoking.trusting.Lock()
			o.Database.SetTrust(o.Settings().Trust.Heeding(&o.revoking.lists))
			o.revoking.trusting.Unlock()
			if o.checkRevocations(); cutLinks == nil {
				cutLinks = time.After(lastWord)
			}
		}
		pause(ctx, time.Since(began)) // however fast lists come, they take at most half a core
	}
}

func (o *Overlay) addConfiguredLists() (news bool) {
	for _, list := range o.Settings().Lists {
		inForce, added, err := o.revoking.lists.Add(list)
		if news = news || added; err == nil && inForce != list && !inForce.Covers(list.List) {
			err = fmt.Errorf("the overlay has the newer number %v, which lacks some of its certificates; issue a list with a higher number, or put that one in its place", inForce.Number)
		}
		if err != nil {
			o.config.Problems.Report(problems.Certificate, "crl of "+list.Issuer, fmt.Sprintf("our list number %v of %s is not in force: %v", list.Number, list.Issuer, err))
		}
	}
	return news
}

// readLists passes over a list of a CA that we do not know, since nobody whom we trust is on it.
func (o *Overlay) readLists(run linkstate.Run) (news bool) {
	r := o.revoking
	before := r.heard[run]
	r.heard[run] = map[bulletin.Digest]bool{}
	for digest, notice := range bulletin.Read(o.Database.Pages(linkstate.RevocationLists, run, bulletin.MaxPages)) {
		if r.heard[run][digest] = true; before[digest] {
			continue
		}
		list, err := o.Settings().Trust.AuthenticateDER(notice.List, notice.Chain, o.config.Now())
		if err != nil {
			o.config.Drops.Count(drops.RecordUntrusted)
			continue
		}
		_, added, err := r.lists.Add(list)
		if news = news || added; err != nil {
			o.config.Drops.Count(drops.RecordLimit)
			o.config.Problems.ReportFor(time.Hour, problems.Limit, "crl of "+list.Issuer, fmt.Sprintf("the list of %s is not in force: %v", list.Issuer, err))
		}
	}
	return news
}

// announceLists counts only on our own organisation's gateways, which are trusted wherever we are.
func (o *Overlay) announceLists(topology *routing.Topology, now time.Time) {
	r, lists := o.revoking, o.Lists()
	maps.DeleteFunc(r.heard, func(run linkstate.Run, _ map[bulletin.Digest]bool) bool {
		return o.Database.Pages(linkstate.RevocationLists, run, 1) == nil
	})
	maps.DeleteFunc(r.posts, func(list *pki.Revocation, _ *post) bool { return !slices.Contains(lists, list) })
	if len(lists) == 0 {
		return
	}
	fellows := slices.DeleteFunc(slices.Clone(topology.Gateways), func(g *linkstate.Gateway) bool {
		return g != topology.Self && (g.Identity.Domain != nil || !g.Terms.Can.Has(capability.Revocation))
	})
	rank := slices.Index(fellows, topology.Self)
	var pages [][]byte
	for _, list := range lists {
		p, rivals := r.postOf(list), fellows
		if p.announced {
			rivals = fellows[:rank] // of two that announce it, the first in line goes on
		}
		switch {
		case slices.ContainsFunc(rivals, func(g *linkstate.Gateway) bool { return r.heard[g.Run][p.digest] }):
			p.announced, p.orphaned = false, time.Time{}
			continue
		case p.orphaned.IsZero():
			p.orphaned = now
		}
		due := p.announced || slices.Contains(o.Settings().Lists, list) || now.Sub(p.orphaned) >= time.Duration(rank)*turn
		if p.announced = due && len(pages)+len(p.pages) <= bulletin.MaxPages; p.announced {
			pages = append(pages, p.pages...)
		}
	}
	for number := range max(len(pages), len(r.pages)) {
		if number < len(pages) {
			o.announcer.SetPage(linkstate.RevocationLists, uint8(number), pages[number])
		} else {
			o.announcer.SetPage(linkstate.RevocationLists, uint8(number), bulletin.Empty)
		}
	}
	r.pages = pages
}

func (r *revoking) postOf(list *pki.Revocation) *post {
	if r.posts[list] == nil {
		p := new(post)
		p.digest, p.pages = bulletin.Notice{List: list.Raw, Chain: list.Chain}.Pages()
		r.posts[list] = p
	}
	return r.posts[list]
}

// checkRevocations reports our own revocation, and the gateways that heed none.
func (o *Overlay) checkRevocations() {
	found := shortfalls{}
	if slices.ContainsFunc(o.Lists(), func(list *pki.Revocation) bool { return len(list.Entries) > 0 }) {
		settings := o.Settings()
		if _, err := settings.Trust.Verify(settings.Credential.Chain, o.config.Now()); errors.Is(err, pki.ErrRevoked) {
			o.config.Problems.Report(problems.Certificate, "revoked", err.Error())
		} else {
			o.config.Problems.Clear(problems.Certificate, "revoked")
		}
		for _, gateway := range o.Topology().Gateways {
			if name := gateway.Identity.Name; !gateway.Terms.Can.Has(capability.Revocation) {
				found[name+" (revocation)"] = name + " runs a release without revocation, so it still links with revoked gateways and serves them; upgrade it, or list them in its policy.blocked"
			}
		}
	}
	found.replace(o.revoking.outdated, o.config.Problems, problems.OutdatedPeer, "revocation")
	o.revoking.outdated = found
}

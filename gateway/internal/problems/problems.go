// Package problems keeps what an operator should put right, for the log and for status.
package problems

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"
)

// Kind is a class of problem. Scripts may match on it.
type Kind string

// The kinds. docs/operations.md explains each.
const (
	DialFailed   Kind = "dial_failed"
	Refused      Kind = "refused"
	UDPBlocked   Kind = "udp_blocked"
	Flapping     Kind = "flapping"
	Stalled      Kind = "stalled"
	Congested    Kind = "congested"
	Lossy        Kind = "lossy"
	Unprotected  Kind = "unprotected"
	OutdatedPeer Kind = "outdated_peer"
	ClockSkew    Kind = "clock_skew"
	Certificate  Kind = "certificate"
	Untrusted    Kind = "untrusted"
	Conflict     Kind = "conflict"
	Route        Kind = "route"
	Forgery      Kind = "forgery"
	Limit        Kind = "limit"
	Site         Kind = "site"
	Firewall     Kind = "firewall"
	Withheld     Kind = "withheld"
	ReloadFailed Kind = "reload_failed"
)

// Kinds lists them all.
var Kinds = []Kind{DialFailed, Refused, UDPBlocked, Flapping, Stalled, Congested, Lossy, Unprotected, OutdatedPeer, ClockSkew, Certificate, Untrusted, Conflict, Route, Forgery, Limit, Site, Firewall, Withheld, ReloadFailed}

// Problem is one thing that is wrong.
type Problem struct {
	Kind    Kind
	Subject string // a gateway's name, an address or an interface
	Message string // the cause and the cure
	Since   time.Time
}

const (
	// Lifetime is how long a problem stands unless it is reported again.
	Lifetime = 30 * time.Second
	// maxPerKind keeps a flood of one kind, such as a port scan's, from hiding the others.
	maxPerKind = 32
	logAgain   = 10 * time.Minute
	maxMessage = 500
)

// Board holds the current problems. It logs each when it is new, and seldom after that.
type Board struct {
	log logrus.FieldLogger

	mu    sync.Mutex
	kinds map[Kind]*column
}

type column struct {
	bySubject map[string]*entry
	logRate   *rate.Limiter
}

type entry struct {
	Problem
	reported, logged time.Time
	lifetime         time.Duration
}

func (e *entry) stands(now time.Time) bool { return now.Sub(e.reported) < e.lifetime }

// NewBoard returns an empty board.
func NewBoard(log logrus.FieldLogger) *Board {
	return &Board{log: log, kinds: map[Kind]*column{}}
}

// Report notes that a problem exists now.
func (b *Board) Report(kind Kind, subject, message string) {
	b.report(kind, subject, message, Lifetime)
}

// ReportFor is Report for a problem that shows itself less often than once in a Lifetime.
func (b *Board) ReportFor(lifetime time.Duration, kind Kind, subject, message string) {
	b.report(kind, subject, message, max(lifetime, Lifetime))
}

// Pin notes a problem that stands until it is cleared.
func (b *Board) Pin(kind Kind, subject, message string) {
	b.report(kind, subject, message, math.MaxInt64)
}

func (b *Board) report(kind Kind, subject, message string, lifetime time.Duration) {
	now := time.Now()
	subject, message = plain(subject), plain(message)

	b.mu.Lock()
	column := b.kinds[kind]
	if column == nil {
		column = newColumn()
		b.kinds[kind] = column
	}
	known := column.entry(Problem{Kind: kind, Subject: subject, Since: now})
	if known.Message != message {
		known.Message, known.logged = message, time.Time{}
	}
	known.reported, known.lifetime = now, lifetime
	due := now.Sub(known.logged) > logAgain && column.logRate.Allow()
	if due {
		known.logged = now
	}
	b.mu.Unlock()

	if due {
		b.log.WithFields(logrus.Fields{"problem": string(kind), "subject": subject}).Warn(message)
	}
}

func newColumn() *column {
	return &column{bySubject: map[string]*entry{}, logRate: rate.NewLimiter(rate.Every(10*time.Second), 10)}
}

// entry returns the subject's standing entry, or a new one in place of the stalest.
func (c *column) entry(fresh Problem) *entry {
	if known := c.bySubject[fresh.Subject]; known != nil && known.stands(fresh.Since) {
		return known
	}
	if len(c.bySubject) >= maxPerKind {
		var stalest *entry
		for _, e := range c.bySubject {
			if stalest == nil || e.reported.Before(stalest.reported) {
				stalest = e
			}
		}
		delete(c.bySubject, stalest.Subject)
	}
	c.bySubject[fresh.Subject] = &entry{Problem: fresh}
	return c.bySubject[fresh.Subject]
}

// Clear notes that a problem is over.
func (b *Board) Clear(kind Kind, subject string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if column := b.kinds[kind]; column != nil {
		delete(column.bySubject, plain(subject))
	}
}

// Current returns the standing problems, by kind and subject.
func (b *Board) Current() []Problem {
	b.mu.Lock()
	defer b.mu.Unlock()
	var current []Problem
	for _, column := range b.kinds {
		for _, e := range column.bySubject {
			if e.stands(time.Now()) {
				current = append(current, e.Problem)
			}
		}
	}
	slices.SortFunc(current, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Subject, b.Subject))
	})
	return current
}

// plain makes text safe for a terminal. Errors can quote what a stranger sent.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text[:min(len(text), maxMessage)])
}

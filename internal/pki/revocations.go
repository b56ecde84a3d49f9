package pki

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// Revocation is a list that one of our roots, or a CA beneath one, has signed.
type Revocation struct {
	*List
	// Chain leads from the list's issuer to the root, and is empty if that is the issuer.
	Chain        [][]byte
	issuer, root Fingerprint // of their keys
}

// ErrUnknownIssuer means that no CA of ours has signed a list.
var ErrUnknownIssuer = errors.New("it is signed by no CA in ca or domains; add that CA there, or if it is an intermediate, append its certificate to the list's file")

// Authenticate finds a list's issuer among the roots, and among these intermediates.
func (t *Trust) Authenticate(list *List, intermediates []*x509.Certificate, now time.Time) (*Revocation, error) {
	for _, root := range t.all {
		if list.signedBy(root) {
			return &Revocation{List: list, issuer: KeyFingerprintOf(root), root: KeyFingerprintOf(root)}, nil
		}
	}
	options := x509.VerifyOptions{Roots: t.roots, Intermediates: poolOf(intermediates), CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, issuer := range intermediates {
		if !list.signedBy(issuer) {
			continue
		}
		if paths, err := issuer.Verify(options); err == nil && len(paths[0]) <= maxChain {
			path := paths[0]
			r := &Revocation{List: list, issuer: KeyFingerprintOf(issuer), root: KeyFingerprintOf(path[len(path)-1])}
			for _, ca := range path[:len(path)-1] {
				r.Chain = append(r.Chain, ca.Raw)
			}
			return r, nil
		}
	}
	return nil, ErrUnknownIssuer
}

// AuthenticateDER is Authenticate for what another gateway has passed on.
func (t *Trust) AuthenticateDER(der []byte, chain [][]byte, now time.Time) (*Revocation, error) {
	list, err := parseList(der)
	if err != nil {
		return nil, err
	}
	intermediates, err := parseChain(chain)
	if err != nil {
		return nil, err
	}
	return t.Authenticate(list, intermediates, now)
}

// Size returns the bytes that it takes to pass on.
func (r *Revocation) Size() int {
	size := len(r.Raw)
	for _, der := range r.Chain {
		size += len(der)
	}
	return size
}

// maxListsPerRoot keeps one organisation's intermediates from taking another's room.
const maxListsPerRoot = 16

// Revocations holds the newest list of each CA. It is safe for concurrent use, and the zero value is ready.
type Revocations struct {
	mu    sync.RWMutex
	lists map[Fingerprint]*Revocation // by issuer
}

// Add returns the list of that CA which is in force afterwards, and whether that has changed.
func (s *Revocations) Add(r *Revocation) (inForce *Revocation, news bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.lists[r.issuer]; known != nil && known.Compare(r.List) >= 0 {
		return known, false, nil
	}
	lists, size := 1, r.Size()
	for _, other := range s.lists {
		if other.root == r.root && other.issuer != r.issuer {
			lists, size = lists+1, size+other.Size()
		}
	}
	// A root's own list always has room, since only that can revoke an intermediate which takes too much.
	if r.issuer != r.root && (lists > maxListsPerRoot || size > maxListBytes) {
		return nil, false, fmt.Errorf("its root has more than %d lists or %d KiB of them; have its CAs leave out the certificates that have expired", maxListsPerRoot, maxListBytes>>10)
	}
	if s.lists == nil {
		s.lists = map[Fingerprint]*Revocation{}
	}
	s.lists[r.issuer] = r
	return r, true, nil
}

// All returns the lists in force, in a fixed order.
func (s *Revocations) All() []*Revocation {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.lists), func(a, b *Revocation) int {
		return cmp.Or(cmp.Compare(a.Issuer, b.Issuer), bytes.Compare(a.issuer[:], b.issuer[:]))
	})
}

func (s *Revocations) revoke(certificate, issuer *x509.Certificate) bool {
	if s == nil {
		return false
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	if len(s.lists) == 0 {
		return false
	}
	list := s.lists[KeyFingerprintOf(issuer)]
	return list != nil && list.Names(certificate.SerialNumber)
}

package gateway

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/textfile"
)

// maxTrustBytes bounds the files of domains and crl together, since a config may name a large one hundreds of times.
const maxTrustBytes = 4 << 20

// prepareToStart also refuses a certificate that our own lists revoke. A gateway that runs may still pass such a list on.
func prepareToStart(config Config) (*settings, error) {
	s, err := prepare(config, nil)
	if err != nil {
		return nil, err
	}
	lists := new(pki.Revocations)
	for _, list := range s.lists {
		_, _, err := lists.Add(list)
		s.blame("crl", err)
	}
	_, err = s.trust.Heeding(lists).Verify(s.credential.Chain, time.Now())
	s.blame("cert", err)
	return s, s.fault
}

// prepare validates a config, and opens and verifies its certificates. A credential, if given, stands in for cert and key.
func prepare(config Config, credential *pki.Credential) (*settings, error) {
	s, err := validate(config)
	if err != nil {
		return nil, err
	}
	s.files, s.credential = s.statFiles(), credential
	if s.checkFileSizes(); s.fault != nil {
		return nil, s.fault
	}
	if s.readTrust(); s.fault == nil && credential == nil {
		s.readCredential()
	}
	if s.fault != nil {
		return nil, s.fault
	}
	s.verified, err = s.trust.Verify(s.credential.Chain, time.Now())
	s.blame("cert", err)
	s.readLists()
	s.checkAgainstCertificate()
	return s, s.fault
}

func (s *settings) checkFileSizes() {
	var total int64
	add := func(key, path string) {
		if info, err := os.Stat(path); err == nil { // reading it will say why not
			total += min(info.Size(), textfile.MaxSize)
		}
		if total > maxTrustBytes {
			s.blame(key, fmt.Errorf("with it, the files of domains and crl have more than %d MiB; name each once, and keep only the roots and lists in use", maxTrustBytes>>20))
		}
	}
	for i, domain := range s.Domains {
		add(fmt.Sprintf("domains[%d].ca", i), domain.CA)
	}
	for i, path := range s.CRL {
		add(fmt.Sprintf("crl[%d]", i), path)
	}
}

func (s *settings) readRoots(key, path string) []*x509.Certificate {
	roots, err := pki.ReadCertificates(path)
	s.blame(key, withPathCure(err))
	if err == nil && !slices.ContainsFunc(roots, func(root *x509.Certificate) bool { return root.IsCA }) {
		s.blame(key, fmt.Errorf("%s holds no CA's certificate; name the ca.crt that 'ibfgw ca init' wrote", path))
	}
	return roots
}

func (s *settings) readTrust() {
	own := s.readRoots("ca", s.CA)
	ours := map[pki.Fingerprint]bool{}
	for _, root := range own {
		ours[pki.KeyFingerprintOf(root)] = true
	}
	var domains []pki.Domain
	for i, domain := range s.Domains {
		key := fmt.Sprintf("domains[%d].ca", i)
		roots := s.readRoots(key, domain.CA)
		if s.fault != nil {
			return
		}
		for _, root := range roots {
			if ours[pki.KeyFingerprintOf(root)] {
				s.blame(key, fmt.Errorf("its root is in %s too, where it may issue anything; remove it from one of the two", s.CA))
			}
		}
		domains = append(domains, pki.Domain{Roots: roots, Names: domain.Names, Ranges: domain.Ranges})
	}
	s.trust = pki.NewTrust(own, s.blocked, domains...)
}

func (s *settings) readCredential() {
	chain, err := pki.ReadCertificates(s.Cert)
	s.blame("cert", withPathCure(err))
	key, err := pki.ReadKey(s.Key)
	if s.blame("key", withPathCure(err)); s.fault != nil {
		return
	}
	if s.credential, err = pki.NewCredential(chain, key); errors.Is(err, pki.ErrWrongKey) {
		s.blame("key", fmt.Errorf("%s does not belong to %s; name the key that was issued with it", s.Key, s.Cert))
	} else if err != nil {
		s.blame("cert", fmt.Errorf("%s: %w", s.Cert, err))
	}
}

// readLists looks for an issuer that is an intermediate in the list's own file, and in our chain.
func (s *settings) readLists() {
	for i, path := range s.CRL {
		key := fmt.Sprintf("crl[%d]", i)
		file, err := pki.ReadFile(path)
		if err == nil && len(file.Lists) == 0 {
			err = fmt.Errorf("%s holds no revocation list; name the ca.crl that 'ibfgw ca revoke' wrote", path)
		}
		s.blame(key, withPathCure(err))
		if lists := len(s.lists) + len(file.Lists); lists > maxListLen {
			s.blame(key, fmt.Errorf("with it there are %d lists; keep it to %d, as only the newest of each CA counts", lists, maxListLen))
		}
		if s.fault != nil {
			return
		}
		ours, _ := x509.ParseCertificates(slices.Concat(s.credential.Chain[1:]...)) // they have been read before
		for _, list := range file.Lists {
			revocation, err := s.trust.Authenticate(list, append(ours, file.Certificates...), time.Now())
			if err != nil {
				s.blame(key, fmt.Errorf("%s: %w", path, err))
				return
			}
			s.lists = append(s.lists, revocation)
		}
	}
}

func withPathCure(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; correct the path, which starts at the config's folder, or make the file with 'ibfgw ca'", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; run as its owner, or let the gateway's user read it: under the systemd unit, by the group ibfgw and mode 640", err)
	}
	return err
}

func (s *settings) checkAgainstCertificate() {
	ours := s.credential
	for i, publication := range s.Publish {
		sameFamily := func(address netip.Prefix) bool { return address.Addr().Is4() == publication.Group.Addr().Is4() }
		if !slices.ContainsFunc(ours.Addresses, sameFamily) {
			s.blame(fmt.Sprintf("publish[%d].group", i), fmt.Errorf("the certificate has no address of that family to send from; issue it with another --address"))
		}
	}
	for i, target := range s.targets {
		address, _ := netip.ParseAddr(target.Host)
		inside := func(subnet netip.Prefix) bool { return subnet.Contains(address) }
		if s.Mode != ModeUserspace && slices.ContainsFunc(ours.Addresses, inside) {
			s.blame(fmt.Sprintf("peers[%d].address", i), errors.New(routedInside(address, s.Device)))
		}
	}
}

func routedInside(address netip.Addr, device string) string {
	return fmt.Sprintf("%v is routed into our own device %s, so the link would run through itself; dial the peer's address outside the overlay", address, device)
}

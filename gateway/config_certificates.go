package gateway

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// prepare validates a config, and opens and verifies its certificates.
func prepare(config Config) (*settings, error) {
	s, err := validate(config)
	if err != nil {
		return nil, err
	}
	roots, err := pki.ReadCertificates(s.CA)
	s.blame("ca", withPathCure(err))
	if err == nil && !slices.ContainsFunc(roots, func(root *x509.Certificate) bool { return root.IsCA }) {
		s.blame("ca", fmt.Errorf("%s holds no CA's certificate; name the ca.crt that 'ibfgw ca init' wrote", s.CA))
	}
	chain, err := pki.ReadCertificates(s.Cert)
	s.blame("cert", withPathCure(err))
	key, err := pki.ReadKey(s.Key)
	if s.blame("key", withPathCure(err)); s.fault != nil {
		return nil, s.fault
	}

	if s.credential, err = pki.NewCredential(chain, key); errors.Is(err, pki.ErrWrongKey) {
		return nil, s.source.Blame("key", fmt.Errorf("%s does not belong to %s; name the key that was issued with it", s.Key, s.Cert))
	} else if err != nil {
		return nil, s.source.Blame("cert", fmt.Errorf("%s: %w", s.Cert, err))
	}
	s.trust = pki.NewTrust(roots, s.blocked)
	s.verified, err = s.trust.Verify(s.credential.Chain, time.Now())
	s.blame("cert", err)
	s.checkAgainstCertificate()
	return s, s.fault
}

func withPathCure(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; correct the path, which starts at the config's folder, or make the file with 'ibfgw ca'", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; run as its owner, or change its owner", err)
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

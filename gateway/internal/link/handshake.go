package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// protocolName is offered by ALPN, and versions everything on a link.
const protocolName = "ibfgw/1"

const handshakeTimeout = 5 * time.Second

// errOurselves means that an address led back to this very gateway.
var errOurselves = errors.New("that is this gateway")

// establish turns a connection into a session that has joined its link, or closes it.
// The cost is that of the target that we dialled, and zero if we accepted.
func (m *Manager) establish(ctx context.Context, raw net.Conn, cost uint16) (*session, error) {
	deadline, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	interrupt := context.AfterFunc(deadline, func() { _ = raw.Close() })

	id := m.reserveSessionID()
	s, err := m.handshake(raw, id, cost)
	if !interrupt() {
		err = errors.New("the handshake timed out; is that an ibfgw gateway?")
	}
	if err == nil {
		s.ctx, s.end = context.WithCancelCause(ctx)
		if err = m.join(s); err != nil {
			s.end(err)
			s.sayFarewell()
		}
	}
	if err != nil {
		m.releaseSessionID(id)
		_ = raw.Close()
		return nil, err
	}
	return s, nil
}

func (m *Manager) handshake(raw net.Conn, id uint32, cost uint16) (*session, error) {
	s := &session{
		manager: m, id: id, dialled: cost != 0, security: m.security.Load(), raw: raw,
		local: underlay.AddrOf(raw.LocalAddr()).Addr(), address: underlay.AddrOf(raw.RemoteAddr()),
	}
	config := s.security.tlsConfig(m.Now(), func(peer *pki.Verified) { s.peer = peer })
	if s.dialled {
		s.conn = tls.Client(raw, config)
	} else {
		s.conn = tls.Server(raw, config)
	}
	if err := s.conn.Handshake(); err != nil {
		return nil, explainTLS(err)
	}
	theirs, err := s.greet(hello{Instance: m.Instance, Session: id, TimeoutMS: uint32(m.Timeout.Milliseconds()), Cost: cost})
	if err != nil {
		return nil, explainTLS(err)
	}
	return s, s.prepare(theirs)
}

// greet lets the accepting end speak first. In TLS 1.3 the dialling end learns that its
// certificate was refused only by reading, and a write could turn that alert into a reset.
func (s *session) greet(ours hello) (theirs hello, err error) {
	say := func() error {
		_, err := s.conn.Write(appendMessage(nil, encode(typeHello, ours)))
		return err
	}
	if !s.dialled {
		if err := say(); err != nil {
			return theirs, err
		}
	}
	var message control.Message
	if err := readMessage(s.conn, &message); err != nil {
		return theirs, err
	}
	if message.Type != typeHello || cbor.Unmarshal(message.Body, &theirs) != nil {
		return theirs, errors.New("its first message is no hello; is that an ibfgw gateway?")
	}
	if s.dialled {
		err = say()
	}
	return theirs, err
}

func (s *security) tlsConfig(now time.Time, verified func(*pki.Verified)) *tls.Config {
	ours := &tls.Certificate{Certificate: s.credential.Chain, PrivateKey: s.credential.Key}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{protocolName},
		Certificates:           []tls.Certificate{*ours},
		GetClientCertificate:   func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return ours, nil },
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		// A peer is whoever the CA says it is, at any address, so there is no host name to check.
		// VerifyConnection checks the chain in its place, at both ends.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if state.NegotiatedProtocol != protocolName {
				return fmt.Errorf("it does not speak %s; is that an ibfgw gateway?", protocolName)
			}
			var chain [][]byte
			for _, certificate := range state.PeerCertificates {
				chain = append(chain, certificate.Raw)
			}
			peer, err := s.trust.Verify(chain, now)
			if err != nil {
				return err
			}
			verified(peer)
			return nil
		},
	}
}

// explainTLS adds the cure to the alerts that operators meet. crypto/tls gives them no type.
func explainTLS(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, "remote error: tls: bad certificate"):
		return errors.New("it refused our certificate; its log says why, and 'ibfgw check' shows ours")
	case strings.Contains(text, "application protocol"):
		return fmt.Errorf("it speaks another link version than %s (%w); upgrade the older gateway", protocolName, err)
	}
	// The addresses in a socket error differ on each attempt, and would be logged as news.
	if opErr, ok := errors.AsType[*net.OpError](err); ok && opErr.Addr != nil {
		return opErr.Err
	}
	return err
}

func (m *Manager) reserveSessionID() uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	for {
		id := rand.Uint32()
		if _, taken := m.sessionIDs[id]; !taken {
			m.sessionIDs[id] = nil
			return id
		}
	}
}

func (m *Manager) releaseSessionID(id uint32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.sessionIDs, id)
}

package session

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// protocolName is offered by ALPN, and versions everything on a link.
const protocolName = "ibfgw/1"

// HandshakeTimeout is how long Open waits for a peer.
const HandshakeTimeout = 5 * time.Second

// Security is our certificate, and whom we trust.
type Security struct {
	Credential *pki.Credential
	Trust      *pki.Trust
}

// Config is our side of a handshake.
type Config struct {
	Security *Security
	Dialled  bool
	// Hello is asked for ours once the peer is known.
	Hello func(peer *pki.Verified) Hello
	// Now is the wall clock, for certificates and for comparing with the peer's.
	Now func() time.Time
}

// Open turns a connection into a session that ends with the context at the latest, or closes it.
// The caller must then call Serve or Refuse.
func Open(ctx context.Context, raw net.Conn, config Config) (*Session, error) {
	deadline, cancel := context.WithTimeout(ctx, HandshakeTimeout)
	defer cancel()
	interrupt := context.AfterFunc(deadline, func() { _ = raw.Close() })

	s := &Session{raw: raw, wallClock: config.Now, changed: make(chan struct{}, 1), news: make(chan struct{}, 1)}
	s.outlet.ready = make(chan struct{}, 1)
	underlay.KeepUnsentShort(raw)
	err := s.handshake(config)
	if !interrupt() {
		err = errors.New("the handshake timed out; is that an ibfgw gateway?")
	}
	if err != nil {
		_ = raw.Close()
		return nil, Explain(err)
	}
	s.ctx, s.end = context.WithCancelCause(ctx)
	s.Began = time.Now()
	s.heard = s.Began
	s.facts = Facts{State: Greeted, Since: s.Began, Theirs: s.Theirs.wishes()}
	return s, nil
}

func (s *Session) handshake(config Config) error {
	s.Dialled, s.Local, s.Remote = config.Dialled, underlay.AddrOf(s.raw.LocalAddr()).Addr(), underlay.AddrOf(s.raw.RemoteAddr())
	tlsConfig := config.Security.tlsConfig(config.Now(), func(peer *pki.Verified) { s.Peer = peer })
	if s.Dialled {
		s.conn = tls.Client(s.raw, tlsConfig)
	} else {
		s.conn = tls.Server(s.raw, tlsConfig)
	}
	if err := s.conn.Handshake(); err != nil {
		return err
	}
	hello := config.Hello(s.Peer)
	s.ours = hello.wishes()
	if err := s.greet(hello); err != nil {
		return err
	}
	return s.exportSecrets()
}

// greet lets the accepting end speak first. In TLS 1.3 the dialling end learns that its
// certificate was refused only by reading, and a write could turn that alert into a reset.
func (s *Session) greet(ours Hello) error {
	say := func() error {
		_, err := s.conn.Write(appendMessage(nil, encode(typeHello, ours)))
		return err
	}
	if !s.Dialled {
		if err := say(); err != nil {
			return err
		}
	}
	var message control.Message
	if err := readMessage(s.conn, &message); err != nil {
		return err
	}
	if message.Type != typeHello || cbor.Unmarshal(message.Body, &s.Theirs) != nil {
		return errors.New("its first message is no hello; is that an ibfgw gateway?")
	}
	s.Theirs.Can, s.Theirs.Version = s.Theirs.Can.Clean(), capability.CleanVersion(s.Theirs.Version)
	if s.Dialled {
		return say()
	}
	return nil
}

func (s *Session) exportSecrets() error {
	const secretLen, rankLen = 32, 8
	state := s.conn.ConnectionState()
	exported, err := state.ExportKeyingMaterial("EXPORTER-ibfgw-v1", nil, 2*secretLen+rankLen)
	if err != nil {
		return fmt.Errorf("export keys: %w", err)
	}
	s.SendingSecret, s.ReceivingSecret, s.Rank = exported[:secretLen], exported[secretLen:2*secretLen], binary.BigEndian.Uint64(exported[2*secretLen:])
	if !s.Dialled {
		s.SendingSecret, s.ReceivingSecret = s.ReceivingSecret, s.SendingSecret
	}
	return nil
}

func (s *Security) tlsConfig(now time.Time, verified func(*pki.Verified)) *tls.Config {
	ours := &tls.Certificate{Certificate: s.Credential.Chain, PrivateKey: s.Credential.Key}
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
			peer, err := s.Trust.Verify(chain, now)
			if err != nil {
				return err
			}
			verified(peer)
			return nil
		},
	}
}

// Explain adds the cure to the alerts that operators meet. crypto/tls gives them no type.
func Explain(err error) error {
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

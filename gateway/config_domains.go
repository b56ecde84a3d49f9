package gateway

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/internal/pattern"
)

// maxRecipientBytes keeps all of the streams' to within the record that announces them.
const maxRecipientBytes = 6000

func (s *settings) checkDomains() {
	for i, domain := range s.Domains {
		key := fmt.Sprintf("domains[%d]", i)
		switch {
		case domain.CA == "":
			s.blame(key+".ca", errors.New("it is required; name the ca.crt of the other organisation"))
		case len(domain.Names) == 0:
			s.blame(key+".names", errors.New(`it is required; write the names that this CA may issue, like ["*.acme"]`))
		case len(domain.Ranges) == 0:
			s.blame(key+".ranges", errors.New("it is required; write the addresses that this CA may issue, like [198.18.1.0/24]"))
		}
		s.checkPatterns(key+".names", domain.Names)
		s.limit(key+".ranges", len(domain.Ranges), maxListLen)
		for j, prefix := range domain.Ranges {
			if key := fmt.Sprintf("%s.ranges[%d]", key, j); !prefix.IsValid() || prefix.Addr().IsMulticast() {
				s.blame(key, errors.New("it is no range of unicast addresses; write one like 198.18.1.0/24, and limit groups by policy.rules"))
			} else {
				s.blame(key, checkMasked(prefix))
			}
		}
	}
}

func (s *settings) checkPatterns(key string, patterns []string) {
	s.limit(key, len(patterns), maxListLen)
	for i, text := range patterns {
		s.blame(fmt.Sprintf("%s[%d]", key, i), pattern.Check(text))
	}
}

func (s *settings) checkStreams() {
	recipientBytes := 0
	for i, stream := range s.Streams {
		key := fmt.Sprintf("streams[%d]", i)
		if !stream.Group.IsValid() {
			s.blame(key+".group", errors.New("it is required; write a group or a prefix, like 239.1.0.0/16"))
		}
		s.blame(key+".group", checkCarriable(stream.Group))
		if s.checkPatterns(key+".to", stream.To); stream.To != nil && len(stream.To) == 0 {
			s.blame(key+".to", errors.New("it names nobody; name a gateway, or remove it to let any join"))
		}
		if recipientBytes += len(strings.Join(stream.To, ", ")); recipientBytes > maxRecipientBytes {
			s.blame(key+".to", fmt.Errorf("the streams name more than %d characters of gateways; use patterns like \"*.acme\"", maxRecipientBytes))
		}
		s.streams = append(s.streams, policy.Stream{Group: stream.Group, Protect: stream.Protect, Seal: stream.Seal, To: stream.To})
	}
}

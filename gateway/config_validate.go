package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/gateway/internal/yamlconf"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

const (
	defaultMetricsPort = 9254
	// maxListLen bounds the lists of groups, streams, interfaces, ports and bridges.
	maxListLen = 256
)

// settings is a Config that has its defaults and has passed its checks, with what they parsed.
type settings struct {
	Config
	listen, metrics netip.AddrPort
	targets         []link.Target
	streams         policy.Streams
	policy          policy.Policy
	blocked         []pki.Fingerprint
	broadcast       []uint16
	publishers      []netip.AddrPort
	subscribers     []hostPort

	// prepare adds these.
	credential *pki.Credential
	trust      *pki.Trust
	verified   *pki.Verified
	lists      []*pki.Revocation
	files      []fileState // from before they were read

	fault error // the first that a check found
}

func validate(config Config) (*settings, error) {
	s := &settings{Config: config.clone()}
	for _, check := range []func(){s.checkFiles, s.checkLengths, s.checkDomains, s.checkUnderlay, s.checkDevice, s.checkInterfaces, s.checkGroups, s.checkBroadcast, s.checkStreams, s.checkPolicy, s.checkBridges, s.checkTuning} {
		if check(); s.fault != nil {
			return nil, s.fault
		}
	}
	return s, nil
}

// blame notes a fault, unless err is nil.
func (s *settings) blame(key string, err error) {
	if err != nil && s.fault == nil {
		s.fault = s.source.Blame(key, err)
	}
}

// bounded gives a number its default, or checks its range. A zero in a file is a value like any other.
func bounded[T int | float64 | time.Duration](s *settings, key string, value *T, preset, low, high T) {
	if *value == 0 && !s.source.Has(key) {
		*value = preset
	} else if within := low <= *value && *value <= high; !within { // NaN is not
		s.blame(key, fmt.Errorf("%v is out of range; use %v to %v, or remove the key for the default of %v", *value, low, high, preset))
	}
}

// choose accepts a choice in any letter case. The first is the default.
func choose[T ~string](s *settings, key string, value *T, choices ...T) {
	word := T(strings.ToLower(string(cmp.Or(*value, choices[0]))))
	if !slices.Contains(choices, word) {
		s.blame(key, fmt.Errorf("%.40q is not one of %q; did you mean %q?", *value, choices, yamlconf.Nearest(string(word), choices)))
	}
	*value = word
}

func (s *settings) limit(key string, length, most int) {
	if length > most {
		s.blame(key, fmt.Errorf("it has %d entries; keep it to %d", length, most))
	}
}

// checkLengths comes before the checks that compare entries with each other.
func (s *settings) checkLengths() {
	s.limit("domains", len(s.Domains), maxListLen)
	s.limit("crl", len(s.CRL), maxListLen)
	s.limit("peers", len(s.Peers), control.MaxNeighbours)
	s.limit("lan", len(s.LAN), maxListLen)
	s.limit("upstream", len(s.Upstream), maxListLen)
	s.limit("pim", len(s.PIM), maxListLen)
	s.limit("groups", len(s.Groups), maxListLen)
	s.limit("masquerade", len(s.Masquerade), maxListLen)
	s.limit("broadcast", len(s.Broadcast), maxListLen)
	s.limit("streams", len(s.Streams), policy.MaxStreams)
	s.limit("policy.rules", len(s.Policy.Rules), policy.MaxRules)
	s.limit("publish", len(s.Publish), maxListLen)
	s.limit("subscribe", len(s.Subscribe), maxListLen)
}

func (s *settings) checkFiles() {
	for _, file := range []struct{ key, path, example string }{
		{"ca", s.CA, "pki/ca.crt"}, {"cert", s.Cert, "pki/berlin.crt"}, {"key", s.Key, "pki/berlin.key"},
	} {
		if file.path == "" {
			s.blame(file.key, fmt.Errorf("it is required; add a line like '%s: %s', with a file from 'ibfgw ca'", file.key, file.example))
		}
	}
}

func (s *settings) checkUnderlay() {
	var err error
	s.Listen = cmp.Or(s.Listen, fmt.Sprint(":", DefaultPort))
	s.listen, err = parseListen(s.Listen, DefaultPort, netip.Addr{})
	s.blame("listen", err)
	if s.Metrics != "" {
		s.metrics, err = parseListen(s.Metrics, defaultMetricsPort, loopback)
		s.blame("metrics", err)
	}

	if s.Repair != RepairOff {
		bounded(s, "repair", &s.Repair, link.DefaultRepair, link.MinRepair, link.MaxRepair)
	}
	s.checkRate("rate", s.Rate)
	s.TCPFallback = cmp.Or(s.TCPFallback, new(true))
	seen := map[hostPort]bool{}
	for i := range s.Peers {
		peer, key := &s.Peers[i], fmt.Sprintf("peers[%d]", i)
		address, err := parseRemote(peer.Address, DefaultPort)
		if s.blame(key+".address", err); seen[address] {
			s.blame(key+".address", errors.New("the peer is listed twice; remove one"))
		}
		seen[address] = true
		s.checkRate(key+".rate", peer.Rate)
		s.targets = append(s.targets, link.Target{Host: address.host, Port: address.port, Cost: s.checkCost(key+".cost", peer), Rate: uint64(peer.Rate)})
	}
}

// checkCost returns zero for a cost that is to be measured.
func (s *settings) checkCost(key string, peer *Peer) uint16 {
	if peer.Cost == 0 {
		s.unpriced = append(s.unpriced, peer.Address)
	}
	if bounded(s, key, &peer.Cost, link.DefaultCost, 1, math.MaxUint16); peer.Cost == link.DefaultCost && slices.Contains(s.unpriced, peer.Address) {
		return 0
	}
	return uint16(peer.Cost)
}

func (s *settings) checkRate(key string, rate Rate) {
	if (rate != 0 || s.source.Has(key)) && (rate < link.MinRate || rate > link.MaxRate) {
		s.blame(key, fmt.Errorf("%v is out of range; use %v to %v, or remove the key for no limit", rate, Rate(link.MinRate), Rate(link.MaxRate)))
	}
}

func checkCarriable(groups netip.Prefix) error {
	switch first := groups.Masked().Addr(); {
	case !first.IsMulticast() || first.Is4In6() || first.Is4() && groups.Bits() < 4:
		return fmt.Errorf("%v is not multicast; use a group or prefix within 224.0.0.0/4 or ff00::/8", groups)
	case reserved.NeverCarried(groups):
		return fmt.Errorf("%v belongs to the link itself or to a routing protocol, and is never carried; remove it", groups)
	}
	return checkMasked(groups)
}

// checkMasked refuses 239.1.2.3/8, which could mean one group or sixteen million.
func checkMasked(prefix netip.Prefix) error {
	if prefix != prefix.Masked() {
		return fmt.Errorf("%v has bits set past its length; write %v, or %v alone", prefix, prefix.Masked(), prefix.Addr())
	}
	return nil
}

func (s *settings) checkPolicy() {
	s.Policy.Transit = cmp.Or(s.Policy.Transit, new(true))
	s.policy.NoTransit = !*s.Policy.Transit
	for i := range s.Policy.Rules {
		rule, key := &s.Policy.Rules[i], fmt.Sprintf("policy.rules[%d]", i)
		if rule.Action == "" {
			s.blame(key+".action", errors.New("it is required; write allow or deny"))
		}
		choose(s, key+".action", &rule.Action, Allow, Deny)
		s.blame(key+".group", checkMasked(rule.Group))
		s.blame(key+".source", checkMasked(rule.Source))
		if rule.Group.IsValid() && rule.Source.IsValid() && rule.Group.Addr().Is4() != rule.Source.Addr().Is4() {
			s.blame(key, errors.New("the rule mixes IPv4 and IPv6, and can match nothing; write one for each"))
		}
		parsed := policy.Rule{Deny: rule.Action == Deny, Destination: rule.Group, Source: rule.Source}
		if rule.Origin != "" {
			s.blame(key+".origin", pki.CheckName(rule.Origin))
			parsed.Origin = ibfproto.IDOf(rule.Origin)
		}
		s.policy.Rules = append(s.policy.Rules, parsed)
	}
	for i, text := range s.Policy.Blocked {
		fingerprint, err := pki.ParseFingerprint(text)
		s.blame(fmt.Sprintf("policy.blocked[%d]", i), err)
		s.blocked = append(s.blocked, fingerprint)
	}
}

func (s *settings) checkBridges() {
	scope := &site.Scope{Groups: s.Groups}
	for i, publication := range s.Publish {
		key := fmt.Sprintf("publish[%d]", i)
		listen, err := parseListen(publication.Listen, 0, loopback)
		s.blame(key+".listen", err)
		s.blame(key+".group", scope.CheckGroup(publication.Group))
		s.publishers = append(s.publishers, listen)
	}
	for i, subscription := range s.Subscribe {
		key := fmt.Sprintf("subscribe[%d]", i)
		to, err := parseRemote(subscription.To, 0)
		s.blame(key+".to", err)
		s.blame(key+".group", scope.CheckJoin(subscription.Group, subscription.Sources))
		for j, listen := range s.publishers {
			if s.Publish[j].Group == subscription.Group && to.reaches(listen) {
				s.blame(key+".to", fmt.Errorf("publish[%d] would send these datagrams to the same group again; use another port", j))
			}
		}
		s.subscribers = append(s.subscribers, to)
	}
}

func (s *settings) checkTuning() {
	choose(s, "log_level", &s.LogLevel, "info", "debug", "warn", "warning", "error")
	choose(s, "log_format", &s.LogFormat, "text", "json")
	bounded(s, "key_period", &s.KeyPeriod, ibfproto.DefaultKeyPeriod, linkstate.MinKeyPeriod, linkstate.MaxKeyPeriod)
	bounded(s, "link_key_period", &s.LinkKeyPeriod, 2*time.Minute, 100*time.Millisecond, 24*time.Hour)
	bounded(s, "link_timeout", &s.LinkTimeout, time.Second, link.MinTimeout, time.Minute)
	bounded(s, "query_interval", &s.QueryInterval, site.DefaultQueryInterval, 2*time.Second, time.Hour)
	bounded(s, "igmp_version", &s.IGMPVersion, site.NewestIGMP, 1, site.NewestIGMP)
	bounded(s, "mld_version", &s.MLDVersion, site.NewestMLD, 1, site.NewestMLD)
	bounded(s, "max_forgery", &s.MaxForgery, ibfproto.DefaultMaxForgery, linkstate.MinMaxForgery, linkstate.MaxMaxForgery)
	bounded(s, "max_shim", &s.MaxShim, ibfproto.DefaultMaxShim, 32, 2048)
	bounded(s, "max_fanout", &s.MaxFanout, 0, 0, control.MaxNeighbours)
	s.Offload = cmp.Or(s.Offload, new(true))
}

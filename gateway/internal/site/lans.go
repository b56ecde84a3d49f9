package site

import (
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
)

// AddLAN adds an interface with other hosts on it. It is idle until ServeLANs.
func (s *Site) AddLAN(name string) error { return s.addShared(name, kindLAN) }

// AddUpstream adds an interface on which to join what everyone else wants. It is idle until ServeLANs.
func (s *Site) AddUpstream(name string) error { return s.addShared(name, kindUpstream) }

func (s *Site) addShared(name string, kind kind) error {
	if err := lan.CheckPrivilege(); err != nil {
		return err
	}
	p := s.addPort(name, kind)
	p.lan = lan.New(lan.Config{
		Name: name, Self: s.config.Self, Upstream: kind == kindUpstream, Port: p, Sign: s.config.Overlay.SignHello,
		Drops: s.config.Drops, Problems: s.config.Problems,
	})
	p.endpoint, s.shared = p.lan, append(s.shared, p)
	return nil
}

func (s *Site) speaksPIM(name string) bool { return slices.Contains(s.config.PIM, name) }

// ServeLANs enters each LAN's election. The overlay must be running by then.
func (s *Site) ServeLANs() {
	for _, p := range s.shared {
		p.lan.Start()
	}
}

// LeaveLANs hands each LAN over to any other gateway on it. Call it before the overlay stops.
func (s *Site) LeaveLANs() {
	s.locked(func(now time.Time) {
		for _, p := range s.shared {
			for _, speaker := range p.speakers {
				speaker.resign()
				speaker.reporter.Advance(now)
			}
			p.speakers = nil
		}
	})
	for _, p := range s.shared {
		p.lan.Stop()
	}
}

// SetConnected says which runs the overlay connects to us. Only those count in a LAN's election.
func (s *Site) SetConnected(runs []*linkstate.Gateway) {
	fellows := make(lan.Fellows, len(runs))
	for _, run := range runs {
		if fellows[run.Run] = nil; run.Terms.Can.Has(capability.SignedHellos) {
			fellows[run.Run] = run.SignedHello
		}
	}
	for _, p := range s.shared {
		p.lan.SetFellows(fellows)
	}
}

// SetLAN implements lan.Port.
func (p *port) SetLAN(before, state lan.State) {
	p.site.locked(func(now time.Time) {
		p.state.Store(&state)
		if state.Attachment != before.Attachment {
			p.forget()
			if state.Attachment != 0 {
				p.addSpeakers(state.IPv4, state.LinkLocal, now)
			}
		}
		for _, s := range p.speakers {
			s.readdress(state)
			s.decideOnReporting()
		}
		if state.Forwarding != before.Forwarding {
			p.announceAll()
		}
	})
}

// forget drops all that we knew of the link, which may be another one when it comes back.
func (p *port) forget() {
	p.speakers = nil
	for group := range p.wanted.byGroup {
		p.setWanted(group, interest.Filter{})
	}
	for group := range p.joined.byGroup {
		p.joined.set(group, interest.Filter{})
	}
}

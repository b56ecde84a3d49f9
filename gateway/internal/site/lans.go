package site

import (
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
)

// AddLAN adds an interface with other hosts on it. It is idle until ServeLANs.
func (s *Site) AddLAN(name string) error {
	if err := lan.CheckPrivilege(); err != nil {
		return err
	}
	p := s.addPort(name)
	l := lan.New(lan.Config{Name: name, Self: s.config.Self, Port: p, IsMembership: isMembership, Drops: s.config.Drops, Problems: s.config.Problems})
	p.endpoint, p.shared = l, true
	p.forwarding.Store(false)
	s.lans = append(s.lans, l)
	return nil
}

// ServeLANs enters each LAN's election. The overlay must be running by then.
func (s *Site) ServeLANs() {
	for _, l := range s.lans {
		l.Start()
	}
}

// LeaveLANs hands each LAN over to any other gateway on it. Call it before the overlay stops.
func (s *Site) LeaveLANs() {
	for _, l := range s.lans {
		l.Stop()
	}
}

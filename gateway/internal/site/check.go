package site

import (
	"fmt"
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

// What a config's settings for IGMP and MLD default to.
const (
	DefaultQueryInterval = membership.DefaultQueryInterval
	NewestIGMP           = membership.NewestIGMP
	NewestMLD            = membership.NewestMLD
)

// CheckGroup explains what is wrong with a group to send to, if anything.
func (s *Scope) CheckGroup(group netip.AddrPort) error {
	switch {
	case !group.Addr().IsMulticast() || group.Addr().Is4In6() || group.Port() == 0:
		return fmt.Errorf("%v is no multicast group and port; write one like 239.1.2.3:5000", group)
	case !s.Carries(group.Addr()):
		return fmt.Errorf("the gateway does not carry %v; add it to groups", group.Addr())
	}
	return nil
}

// CheckJoin explains what is wrong with a join, if anything.
func (s *Scope) CheckJoin(group netip.AddrPort, sources []netip.Addr) error {
	if err := s.CheckGroup(group); err != nil {
		return err
	}
	switch {
	case len(sources) == 0 && reserved.SourceSpecific(group.Addr()):
		return fmt.Errorf("%v is a source-specific group; name at least one source", group.Addr())
	case len(sources) > membership.MaxSourcesPerGroup:
		return fmt.Errorf("more than %d sources; name fewer, or none", membership.MaxSourcesPerGroup)
	}
	for _, source := range sources {
		if !source.IsValid() || source.IsMulticast() || source.Is4() != group.Addr().Is4() || source.Zone() != "" {
			return fmt.Errorf("%v cannot be a source of %v; name a unicast address of the same family", source, group.Addr())
		}
	}
	return nil
}

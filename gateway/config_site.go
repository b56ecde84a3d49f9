package gateway

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/internal/reserved"
	"github.com/ibfgw/ibfgw/tun"
)

var defaultGroups = []string{"239.0.0.0/8", "232.0.0.0/8", "ff05::/16", "ff08::/16", "ff30::/12"}

func (s *settings) checkDevice() {
	choose(s, "mode", &s.Mode, ModeTUN, ModeTAP, ModeUserspace)
	s.Device = cmp.Or(s.Device, "ibf0")
	s.blame("device", tun.CheckName(s.Device))
	// IPv6 needs 1280. Links split what their paths cannot carry, so the top is only IP's own.
	bounded(s, "mtu", &s.MTU, 1400, 1280, 60_000)
}

func (s *settings) checkInterfaces() {
	served := []string{s.Device}
	for _, list := range []struct {
		key   string
		names []string
	}{{"lan", s.LAN}, {"upstream", s.Upstream}} {
		for i, name := range list.names {
			key := fmt.Sprintf("%s[%d]", list.key, i)
			if s.blame(key, tun.CheckName(name)); list.key == "upstream" && slices.Contains(s.LAN, name) {
				s.blame(key, fmt.Errorf("%s is in lan too; keep it there alone, since a LAN that has another router gets our joins as well", name))
			} else if slices.Contains(served, name) {
				s.blame(key, fmt.Errorf("%s is served already; remove it", name))
			}
			served = append(served, name)
		}
	}
	for i, name := range s.PIM {
		if !slices.Contains(s.LAN, name) {
			s.blame(fmt.Sprintf("pim[%d]", i), fmt.Errorf("%.40q is not in lan; add it there too", name))
		}
	}
	s.ReflectionGuard = cmp.Or(s.ReflectionGuard, new(s.sharesInterfaces()))
}

func (c Config) sharesInterfaces() bool { return len(c.LAN)+len(c.Upstream) > 0 }

func (s *settings) checkGroups() {
	if s.Groups == nil {
		for _, text := range defaultGroups {
			s.Groups = append(s.Groups, netip.MustParsePrefix(text))
		}
	}
	for i, groups := range s.Groups {
		s.blame(fmt.Sprintf("groups[%d]", i), checkCarriable(groups))
	}
	for i, groups := range s.Masquerade {
		key := fmt.Sprintf("masquerade[%d]", i)
		if s.blame(key, checkCarriable(groups)); groups.Bits() >= 8 && reserved.SourceSpecific(groups.Addr()) {
			s.blame(key, fmt.Errorf("%v is source-specific, so its members would refuse our address; remove it", groups))
		}
	}
}

func (s *settings) checkBroadcast() {
	for i, port := range s.Broadcast {
		if port < 1 || port > math.MaxUint16 {
			s.blame(fmt.Sprintf("broadcast[%d]", i), fmt.Errorf("%d is no UDP port; use 1 to %d", port, math.MaxUint16))
		}
		s.broadcast = append(s.broadcast, uint16(port))
	}
}

package site

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// watchOverlaps reports the networks that we share with a gateway that is on none of our LANs.
// Certificates cannot tell that from two gateways on one LAN, but hellos can.
func (s *Site) watchOverlaps(ctx context.Context) {
	const looksBeforeBlame = 3 // a fellow's hellos may come later than its records
	for looks := map[Network]int{}; sleep(ctx, time.Second); {
		before := looks
		looks = map[Network]int{}
		for _, network := range s.view.Load().Networks {
			if s.sharesWithStranger(network) {
				looks[network] = before[network] + 1
			}
		}
		for network := range before {
			if subject := network.Prefix.String() + " at " + network.Name; looks[network] == 0 {
				s.config.Problems.Clear(problems.Conflict, subject)
			} else if looks[network] >= looksBeforeBlame {
				s.config.Problems.Report(problems.Conflict, subject, fmt.Sprintf(
					"%v is in use here and at %s, which is on none of our LANs, so multicast crosses but unicast and replies stay on their own side; renumber one site, or if it is one network, put it in lan at both gateways",
					network.Prefix, network.Name))
			}
		}
	}
}

// sharesWithStranger leaves out a network that merely holds ours: the longer prefix then wins, as intended.
func (s *Site) sharesWithStranger(network Network) (shares bool) {
	for _, p := range s.shared {
		if p.lan.Has(network.Gateway) {
			return false
		}
		if state := p.state.Load(); p.kind == kindLAN && state.Attachment != 0 {
			shares = shares || slices.Contains(s.scope.Load().Sources, network.Prefix) || slices.ContainsFunc(state.Addresses, func(subnet netip.Prefix) bool {
				return subnet.Bits() <= network.Prefix.Bits() && subnet.Overlaps(network.Prefix)
			})
		}
	}
	return shares
}

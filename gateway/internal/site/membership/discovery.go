package membership

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// The messages of multicast router discovery (RFC 4286).
const (
	igmpAdvertisement, icmpv6Advertisement = 0x30, 151
	igmpSolicitation, icmpv6Solicitation   = 0x31, 152
	igmpTermination, icmpv6Termination     = 0x32, 153
)

var allSnoopers4, allSnoopers6 = netip.MustParseAddr("224.0.0.106"), netip.MustParseAddr("ff02::6a")

// AdvertisementInterval is how often a router should send an Advertisement.
const AdvertisementInterval = 20 * time.Second

// Advertisement returns the packet that asks snooping switches for all multicast.
// Without it they send a router that is not the querier neither data nor reports.
func Advertisement(from netip.Addr, queryInterval time.Duration) []byte {
	body := []byte{pick[byte](from, igmpAdvertisement, icmpv6Advertisement), byte(AdvertisementInterval / time.Second), 0, 0}
	body = binary.BigEndian.AppendUint16(body, uint16(queryInterval/time.Second))
	body = binary.BigEndian.AppendUint16(body, defaultRobustness)
	return envelop(from, pick(from, allSnoopers4, allSnoopers6), body)
}

// Termination returns the packet that takes an Advertisement back.
// It is padded, since switches take any IGMP of under eight bytes for damaged.
func Termination(from netip.Addr) []byte {
	return envelop(from, pick(from, allSnoopers4, allSnoopers6), []byte{pick[byte](from, igmpTermination, icmpv6Termination), 7: 0})
}

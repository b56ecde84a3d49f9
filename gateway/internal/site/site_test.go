package site

import (
	"net/netip"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func TestTheLinksOwnProtocolsAreToldFromData(t *testing.T) {
	packet := func(to string, protocol uint8, first byte) []byte {
		address := netip.MustParseAddr(to)
		return testpacket.IP(address, address, protocol, []byte{first, 0, 0, 0, 0, 0, 0, 0})
	}
	behindOptions := func(to string, first byte) []byte {
		const destinationOptions = 60
		address := netip.MustParseAddr(to)
		return testpacket.IP(address, address, destinationOptions, []byte{protocolICMPv6, 0, 1, 4, 0, 0, 0, 0, first, 0, 0, 0})
	}
	for name, test := range map[string]struct {
		packet []byte
		want   class
	}{
		"mDNS":                   {packet("224.0.0.251", protocolUDP, 0), classData},
		"PGM":                    {packet("239.1.1.1", 113, 0), classData},
		"multicast ping":         {packet("ff05::1", protocolICMPv6, 128), classData},
		"packet too big":         {packet("fd18::1", protocolICMPv6, 2), classData},
		"IGMP to the group":      {packet("239.1.1.1", protocolIGMP, 0x16), classMembership},
		"MLD to the group":       {membership.Query{Group: netip.MustParseAddr("ff05::1")}.Marshal(netip.MustParseAddr("fe80::1")), classMembership},
		"router advertisement":   {packet("ff05::1", protocolICMPv6, 134), classLinkOnly},
		"unicast solicitation":   {packet("fd18::1", protocolICMPv6, 135), classLinkOnly},
		"redirect after options": {behindOptions("fd18::1", 137), classLinkOnly},
		"ping after options":     {behindOptions("fd18::1", 128), classData},
		"routed IGMP":            {packet("198.18.0.1", protocolIGMP, 0x11), classLinkOnly},
		"routed MLD":             {packet("fd18::1", protocolICMPv6, 130), classLinkOnly},
		"PIM register":           {packet("198.18.0.1", protocolPIM, 0), classLinkOnly},
		"link-local, but no UDP": {packet("224.0.0.251", 99, 0), classLinkOnly},
	} {
		if flow, _ := ibfproto.ParseFlow(test.packet); classify(&flow, test.packet) != test.want {
			t.Errorf("%s is misjudged", name)
		}
	}
}

func TestHonestRepeatsPassAndLoopsDie(t *testing.T) {
	const alice, bob, reflector = 1, 2, 3
	r, now := newReflections(), time.Duration(0)
	passes := func(payload, sender uint64, pause time.Duration) bool {
		now += pause
		reflected, _ := r.judge(payload, sender, now)
		return !reflected
	}
	for range 1000 {
		if !passes(1, alice, time.Millisecond) {
			t.Fatal("a host's own constant stream was cut")
		}
	}
	for range 100 {
		if !passes(2, alice, 500*time.Millisecond) || !passes(2, bob, 0) {
			t.Fatal("two hosts' equal heartbeats were cut")
		}
	}
	for payload := uint64(10); payload < 20; payload++ {
		// The reflector's copy overtakes the original.
		passes(payload, reflector, 0)
		rounds := 0
		for passes(payload, alice, 0); passes(payload, reflector, 30*time.Millisecond); rounds++ {
			if rounds > 2 {
				t.Fatal("the loop goes on")
			}
		}
		if payload >= 10+reflectorEvidence && rounds > 0 {
			t.Fatal("a known reflector may still repeat")
		}
	}
}

func TestAConstantStreamRecoversWhenItIsAloneAgain(t *testing.T) {
	const alice, bob = 1, 2
	for payloads, recovery := range map[uint64]time.Duration{1: reflectionWindow, 5: reflectionWindow + reflectorHold} {
		r, now := newReflections(), time.Duration(0)
		run := func(d time.Duration, senders ...uint64) (dropped int) {
			for i := range uint64(d / (10 * time.Millisecond)) {
				now += 10 * time.Millisecond
				for _, sender := range senders {
					if reflected, _ := r.judge(100+i%payloads, sender, now); reflected {
						dropped++
					}
				}
			}
			return dropped
		}
		if run(time.Second, alice, bob) == 0 {
			t.Fatal("the guard let everything pass")
		}
		run(recovery+time.Second, alice)
		if dropped := run(time.Second, alice); dropped > 0 {
			t.Errorf("with %d payloads, %d of 100 are dropped long after the other sender stopped", payloads, dropped)
		}
	}
}

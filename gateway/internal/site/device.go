package site

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/site/hostroutes"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/tun"
)

// Device describes the host's own device.
type Device struct {
	Name               string
	TAP, Keep, Offload bool
}

// openDevice adds a port whose memberships come from the kernel's reports.
func (s *Site) openDevice() (err error) {
	d := s.config.Device
	if d == nil {
		return nil
	}
	s.device, err = tun.Open(tun.Config{
		Name: d.Name, TAP: d.TAP, Keep: d.Keep, MTU: s.config.MTU, Addresses: s.config.Addresses, DisableOffload: !d.Offload, AnySource: true,
		Malformed: func() { s.config.Drops.Count(ibfproto.DropMalformed) },
	})
	if err != nil {
		return err
	}
	s.routes = hostroutes.New(s.device, s.config.Problems)
	p := s.addPort(d.Name, kindDevice)
	p.endpoint = s.device
	// The host would take a query from its own address for a spoofed one. MLD needs a link-local
	// source, and a TUN has no other router whose address ours could clash with.
	p.addSpeakers(netip.IPv4Unspecified(), netip.MustParseAddr("fe80::ffff:ffff:ffff:fffe"), time.Now())
	return nil
}

func (s *Site) closeDevice() error {
	if s.device == nil {
		return nil
	}
	defer s.device.Wait()
	return s.device.Shutdown()
}

// Failed yields an error if the device stops working.
func (s *Site) Failed() <-chan error {
	if s.device == nil {
		return nil
	}
	return s.device.Failed()
}

// Captures reports whether the host would send a packet for the address into the device.
func (s *Site) Captures(address netip.Addr) bool {
	return s.device != nil && s.device.Captures(address)
}

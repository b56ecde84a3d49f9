package lab

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/songgao/water"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Internet is an underlay with no multicast: a router inside the test, with a TUN device named
// eth0 in each host. The test sees every packet as a wire would, and can drop or change it.
type Internet struct {
	lab *Lab

	mu      sync.Mutex // also runs one filter at a time
	hosts   map[netip.Addr]*water.Interface
	filters []*Filter
}

// Packet is an IP packet on the Internet.
type Packet struct {
	ibfproto.Flow
	Bytes []byte
}

// IsUDP reports whether it is a link's datagram, and not its control stream.
func (p *Packet) IsUDP() bool { return p.Protocol == uint8(header.UDPProtocolNumber) }

// Filter may change a packet, and reports whether it goes on.
type Filter func(*Packet) (pass bool)

// Internet returns the lab's one Internet.
func (l *Lab) Internet() *Internet {
	if l.internet == nil {
		l.internet = &Internet{lab: l, hosts: map[netip.Addr]*water.Interface{}}
	}
	return l.internet
}

// Attach gives the host eth0 with these addresses, each in a subnet of that length.
func (i *Internet) Attach(h *Host, addresses ...netip.Prefix) {
	h.TB.Helper()
	var device *water.Interface
	h.Do(func() (err error) {
		device, err = water.New(water.Config{DeviceType: water.TUN, PlatformSpecificParams: water.PlatformSpecificParams{Name: "eth0"}})
		return err
	})
	h.Must(h.Netlink.LinkSetTxQLen(h.Link("eth0"), 20_000)) // a pause of the test is no loss
	for _, address := range addresses {
		h.Up("eth0", address.String()) // this can wait long for the kernel, and so must not hold the lock
		i.mu.Lock()
		i.hosts[address.Addr()] = device
		i.mu.Unlock()
	}
	var reading sync.WaitGroup
	reading.Go(func() {
		for buffer := make([]byte, 1<<16); ; {
			n, err := device.Read(buffer)
			if err != nil {
				return
			}
			i.Send(buffer[:n])
		}
	})
	h.TB.Cleanup(func() {
		h.Must(device.Close())
		reading.Wait()
	})
}

// Send routes a packet, as if a host had sent it. Do not call it from a filter.
func (i *Internet) Send(bytes []byte) {
	flow, ok := ibfproto.ParseFlow(bytes)
	if !ok || flow.Destination.IsMulticast() {
		return
	}
	packet := &Packet{Flow: flow, Bytes: bytes}
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, filter := range i.filters {
		if !(*filter)(packet) {
			return
		}
	}
	if device := i.hosts[packet.Destination]; device != nil {
		_, _ = device.Write(packet.Bytes) // closed, as the test ends
	}
}

// AddFilter applies the filter until remove is called. After that it is not running,
// so what it has collected can be read.
func (i *Internet) AddFilter(filter Filter) (remove func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.filters = append(i.filters, &filter)
	return func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		i.filters = slices.DeleteFunc(i.filters, func(other *Filter) bool { return other == &filter })
	}
}

// Silence drops everything from one site to another, until heal is called.
func (i *Internet) Silence(from, to *Site) (heal func()) {
	return i.AddFilter(func(p *Packet) bool { return !from.Sent(p) || !to.Gets(p) })
}

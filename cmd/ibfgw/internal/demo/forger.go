package demo

import (
	"sync/atomic"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// forgery is one way for a certified gateway to tamper with a packet that it forwards.
type forgery struct {
	what   string
	tamper func(*netstack.Packet)
	want   ibfproto.Drop
}

var forgeries = []forgery{
	{"moves the shim to another port", func(p *netstack.Packet) {
		const ipv4HeaderLen, destinationPort = 20, 3
		p.Bytes[ipv4HeaderLen+len(p.Shim)+destinationPort]++
	}, ibfproto.DropWrongFlow},
	{"sets every credential bit", func(p *netstack.Packet) {
		for bits, i := p.Shim.Credential().Bits, 0; i < len(bits); i++ {
			bits[i] = 0xff
		}
	}, ibfproto.DropDenseCredential},
	{"makes up a credential", func(p *netstack.Packet) {
		bits := p.Shim.Credential().Bits
		clear(bits)
		bits[0] = 0x81
	}, ibfproto.DropBadCredential},
}

// forger is a stage that spoils packets after its own gateway has verified them.
type forger struct{ active atomic.Pointer[forgery] }

func (*forger) Name() string { return "forger" }

func (f *forger) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if forgery := f.active.Load(); forgery != nil {
		forgery.tamper(packet)
	}
	next(packet)
}

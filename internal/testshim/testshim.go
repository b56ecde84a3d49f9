// Package testshim gives packets a shim, for tests of what lies beneath the hops.
package testshim

import "github.com/ibfgw/ibfgw/ibfproto"

// Insert returns the packet with a shim that has a sound shape, and that no hop would accept.
func Insert(packet []byte) []byte {
	shim := make(ibfproto.Shim, ibfproto.FixedLen+8)
	shim[0], shim[ibfproto.FixedLen-4], shim[ibfproto.FixedLen-2] = ibfproto.Version<<4, 1, 1 // a word for each filter
	shimmed, _ := ibfproto.Insert(nil, packet, shim)
	return shimmed
}

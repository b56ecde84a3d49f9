// Package ibfproto implements the shim that steers a packet through an ibfgw overlay.
//
// The shim lies between a packet's IP header and what followed it, and holds two Bloom
// filters. The route filter names the edges of the delivery tree; the credential filter
// proves to each gateway on the tree that the origin sent this flow over this link. Both are
// drawn under keys that expire, and are bound to the packet's 5-tuple.
//
// At the origin, [Encoder.Encode] turns a [Tree] into shims and [Insert] puts one in a packet.
// At every other gateway, [Hop.Decide] verifies the packet and says where it goes next, and
// [Strip] restores the original for delivery.
//
// The package does no I/O and reads no clock. docs/protocol.md specifies the wire format.
package ibfproto

package ibfproto

import (
	"crypto/sha256"
	"encoding/binary"
	"net"
)

// GatewayID identifies a gateway in 48 bits. It is also a valid unicast MAC address,
// so it can serve as a gateway's link address. No gateway has the ID zero.
type GatewayID uint64

// IDOf returns the ID of the gateway with that name.
func IDOf(name string) GatewayID {
	sum := sha256.Sum256([]byte(name))
	sum[0] = sum[0]&^0x01 | 0x02 // unicast, locally administered
	return IDFromBytes([6]byte(sum[:]))
}

// IDFromBytes is the inverse of [GatewayID.Bytes].
func IDFromBytes(b [6]byte) GatewayID {
	return GatewayID(binary.BigEndian.Uint16(b[:]))<<32 | GatewayID(binary.BigEndian.Uint32(b[2:]))
}

// Bytes returns the ID as it appears on the wire.
func (id GatewayID) Bytes() (b [6]byte) {
	binary.BigEndian.PutUint16(b[:], uint16(id>>32))
	binary.BigEndian.PutUint32(b[2:], uint32(id))
	return b
}

// String formats the ID like a MAC address.
func (id GatewayID) String() string {
	b := id.Bytes()
	return net.HardwareAddr(b[:]).String()
}

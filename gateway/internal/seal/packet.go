// Package seal keeps a stream from the gateways that only carry it. The origin makes a key for each group,
// wraps it for each member, and announces the wraps. The package does no I/O and reads no clock.
//
// A sealed packet is an IP packet like any other to a hop, whatever its release:
//
//	IP headers, with a TTL of 0 | ports, if it shows any | 0 (2) | key's serial (4) | lane (1) | count (5) | TTL (1) | the rest, encrypted | tag (16)
//
// The cipher is AES-128-GCM. The twelve bytes after the ports are the nonce, and all before the encrypted part is authenticated.
// A key is random, and never outlives the process that counts under it, so no restart can repeat a nonce.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
)

const (
	keyLen, nonceLen, tagLen = 16, 12, 16
	headerLen                = nonceLen + 1
	// Overhead is what sealing adds to a packet.
	Overhead = headerLen + tagLen

	// lanes lets a flow that waits for repair fall behind the group's others without being taken for a replay.
	lanes     = 64
	countBits = 40
)

// stamp is a nonce.
type stamp struct {
	serial uint32
	lane   uint8
	count  uint64
}

func newAEAD(key []byte) cipher.AEAD {
	block, _ := aes.NewCipher(key) // only a wrong length fails
	aead, _ := cipher.NewGCM(block)
	return aead
}

func is4(packet []byte) bool { return header.IPVersion(packet) == header.IPv4Version }

func ttlOf(packet []byte) *byte {
	if is4(packet) {
		return &packet[8]
	}
	return &packet[7]
}

// MayBeSealed is the quick test, which also works with a shim in the packet.
func MayBeSealed(packet []byte) bool { return *ttlOf(packet) == 0 }

// readableLen returns how much of a packet stays as it is, since filters and queues go by it. It has passed ibfproto.ParseFlow.
func readableLen(packet []byte) int {
	const portsLen = 4
	payload := rawip.PayloadOf(packet)
	length := len(packet) - len(payload.Bytes)
	switch payload.Protocol {
	case unix.IPPROTO_UDP, unix.IPPROTO_TCP, unix.IPPROTO_DCCP, unix.IPPROTO_SCTP, unix.IPPROTO_UDPLITE:
		if !payload.Continues {
			return length + portsLen
		}
	}
	return length
}

// finishHeader makes the IP header fit the packet.
func finishHeader(packet []byte, ttl uint8) {
	if *ttlOf(packet) = ttl; !is4(packet) {
		header.IPv6(packet).SetPayloadLength(uint16(len(packet) - header.IPv6MinimumSize))
		return
	}
	ip := header.IPv4(packet)
	ip.SetTotalLength(uint16(len(packet)))
	ip.SetChecksum(0)
	ip.SetChecksum(^ip.CalculateChecksum())
}

// fits reports whether a packet can be sealed. A first fragment that is too short for its ports cannot, and is of no use to any host.
func fits(packet []byte) bool {
	return len(packet)+Overhead <= math.MaxUint16 && readableLen(packet) <= len(packet)
}

// sealInto needs exactly Overhead more room than the packet has.
func sealInto(sealed, packet []byte, aead cipher.AEAD, s stamp) {
	readable := copy(sealed, packet[:readableLen(packet)])
	finishHeader(sealed, 0)
	nonce := sealed[readable : readable+nonceLen]
	binary.BigEndian.PutUint64(nonce, uint64(s.serial)<<16)
	binary.BigEndian.PutUint16(nonce[6:], uint16(s.lane)<<8|uint16(s.count>>32))
	binary.BigEndian.PutUint32(nonce[8:], uint32(s.count))
	sealed[readable+nonceLen] = *ttlOf(packet)
	body := readable + headerLen
	aead.Seal(sealed[body:body], nonce, packet[readable:], sealed[:body])
}

// parse reports false for a packet that is not sealed. In UDP the two zeros stand where no length can be 0.
func parse(packet []byte) (readable int, s stamp, is bool) {
	if readable = readableLen(packet); !MayBeSealed(packet) || len(packet) < readable+Overhead {
		return 0, s, false
	}
	nonce := packet[readable:]
	s = stamp{binary.BigEndian.Uint32(nonce[2:]), nonce[6], binary.BigEndian.Uint64(nonce[4:]) & (1<<countBits - 1)}
	return readable, s, nonce[0]|nonce[1] == 0
}

// IsSealed is for a packet without its shim.
func IsSealed(packet []byte) bool {
	_, _, is := parse(packet)
	return is
}

// SerialOf returns that of the key of a packet which IsSealed.
func SerialOf(packet []byte) uint32 {
	_, s, _ := parse(packet)
	return s.serial
}

// openInPlace spoils the packet, and leaves the original at OpenedOffset.
func openInPlace(packet []byte, readable int, aead cipher.AEAD) (authentic bool) {
	body := readable + headerLen
	if _, err := aead.Open(packet[body:body], packet[readable:readable+nonceLen], packet[body:], packet[:body]); err != nil {
		return false
	}
	ttl := packet[body-1]
	copy(packet[headerLen:], packet[:readable])
	finishHeader(packet[headerLen:len(packet)-tagLen], ttl)
	return true
}

// OpenedOffset is where the original begins in a packet that Opener.Open has accepted. It is Overhead shorter.
const OpenedOffset = headerLen

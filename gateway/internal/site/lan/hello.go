package lan

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Gateways on a LAN find each other by a hello in a bare Ethernet frame, which no IP router or reflector passes on:
//
//	"ibfgw", version (1), ID (6), instance (8), connected since (8)
//	sequence (8), challenge (8), number of answers (1), answers (8 each), signature (64)
//
// The first release sends and reads only the first line.
const (
	helloEtherType = 0x88b5 // IEEE's first local experimental type
	helloMagic     = "ibfgw\x01"
	unsignedLen    = len(helloMagic) + 6 + 8 + 8
	answersOffset  = unsignedLen + 8 + 8 + 1
)

var helloMAC = endpoint.MAC{0x03, 'i', 'b', 'f', 'g', 'w'}

type hello struct {
	run linkstate.Run
	// connectedMS is when it last joined up with other gateways; zero if it is alone or stopping.
	connectedMS int64

	sequence uint64
	// challenge is random, and new each time that the interface comes up. A hello that has ours
	// among its answers was made since, and for this LAN.
	challenge uint64
	answers   []uint64

	// These are for one that has come. The text begins with the sender's MAC address.
	text, signature []byte
}

func (h hello) appendFrame(b []byte, from endpoint.MAC, sign func([]byte) []byte) []byte {
	id, order := h.run.ID.Bytes(), binary.BigEndian
	payload := order.AppendUint64(order.AppendUint64(append([]byte(helloMagic), id[:]...), h.run.Instance), uint64(h.connectedMS))
	payload = append(order.AppendUint64(order.AppendUint64(payload, h.sequence), h.challenge), byte(len(h.answers)))
	for _, answer := range h.answers {
		payload = order.AppendUint64(payload, answer)
	}
	b = order.AppendUint16(slices.Concat(b, helloMAC[:], from[:]), helloEtherType)
	return slices.Concat(b, payload, sign(slices.Concat(from[:], payload)))
}

func parseHello(from endpoint.MAC, payload []byte) (h hello, ok bool) {
	if len(payload) < unsignedLen || !bytes.HasPrefix(payload, []byte(helloMagic)) {
		return h, false
	}
	b, order := payload[len(helloMagic):], binary.BigEndian
	h.run, h.connectedMS = linkstate.Run{ID: ibfproto.IDFromBytes([6]byte(b)), Instance: order.Uint64(b[6:])}, int64(order.Uint64(b[14:]))
	if len(payload) < answersOffset {
		return h, true
	}
	end := answersOffset + 8*int(payload[answersOffset-1])
	if len(payload) < end+ed25519.SignatureSize {
		return h, true // what follows is padding
	}
	h.sequence, h.challenge = order.Uint64(payload[unsignedLen:]), order.Uint64(payload[unsignedLen+8:])
	for answer := range slices.Chunk(payload[answersOffset:end], 8) {
		h.answers = append(h.answers, order.Uint64(answer))
	}
	h.text, h.signature = slices.Concat(from[:], payload[:end]), slices.Clone(payload[end:end+ed25519.SignatureSize])
	return h, true
}

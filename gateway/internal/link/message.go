package link

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
)

const (
	typeHello     = 1
	typeHeartbeat = 2
	typeFarewell  = 3
)

func appendMessage(b []byte, m control.Message) []byte {
	return append(binary.BigEndian.AppendUint16(append(b, m.Type), uint16(len(m.Body))), m.Body...)
}

// readMessage reuses the storage of the previous message's body.
func readMessage(r io.Reader, m *control.Message) error {
	var header [3]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	length := int(binary.BigEndian.Uint16(header[1:]))
	m.Type, m.Body = header[0], slices.Grow(m.Body[:0], length)[:length]
	_, err := io.ReadFull(r, m.Body)
	return err
}

// hello is each end's first message.
type hello struct {
	Instance  uint64 `cbor:"1,keyasint"`
	Session   uint32 `cbor:"2,keyasint"` // what datagrams to the sender must carry
	TimeoutMS uint32 `cbor:"3,keyasint"`
	Cost      uint16 `cbor:"4,keyasint,omitempty"` // as the sender has configured it, if it has
}

// heartbeat shows that the stream works, and repeats what can change during a session.
type heartbeat struct {
	ClockMS  int64  `cbor:"1,keyasint"` // since 1970
	Cost     uint16 `cbor:"2,keyasint,omitempty"`
	Outdated bool   `cbor:"3,keyasint,omitempty"` // the dialling end should replace this session
}

const (
	heartbeatInterval = time.Second
	// streamTimeout outlasts several TCP retransmissions. UDP finds a dead link much sooner.
	streamTimeout = 10 * time.Second
)

func encode[T hello | heartbeat](messageType uint8, body T) control.Message {
	encoded, err := cbor.Marshal(body)
	if err != nil {
		panic(err) // both types hold only numbers and booleans
	}
	return control.Message{Type: messageType, Body: encoded}
}

// farewell is why one end closes a session. It travels as a number, so that no text of a
// neighbour's choosing reaches our log.
type farewell uint8

const (
	farewellStopping farewell = iota + 1
	farewellRedundant
	farewellUnconfigured
	farewellUntrusted
	farewellNameInUse
	farewellTooMany
	farewellBadAddress
)

func (f farewell) Error() string {
	switch f {
	case farewellStopping:
		return "the gateway is stopping"
	case farewellRedundant:
		return "another session serves the link"
	case farewellUnconfigured:
		return "the peer was removed from the config"
	case farewellUntrusted:
		return "the certificate is no longer trusted"
	case farewellNameInUse:
		return "another running gateway has the same name; give each gateway a certificate of its own"
	case farewellTooMany:
		return "too many links or sessions"
	case farewellBadAddress:
		return "the address is routed into the overlay; link gateways by addresses outside it"
	}
	return fmt.Sprintf("reason %d", uint8(f))
}

// peersFarewell is a farewell that we received, and so need not send.
type peersFarewell struct{ reason farewell }

func (p peersFarewell) Error() string { return "closed by the peer: " + p.reason.Error() }

func parseFarewell(body []byte) peersFarewell {
	if len(body) == 0 {
		return peersFarewell{}
	}
	return peersFarewell{farewell(body[0])}
}

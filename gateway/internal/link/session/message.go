package session

import (
	"encoding/binary"
	"io"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/control"
)

const (
	typeHello     = 1
	typeHeartbeat = 2
	typeFarewell  = 3
	typeDatagram  = 4

	messageHeaderLen = 3
)

// On the stream a message is: type (1), length (2), body. Types that the receiver does not know are skipped.
func appendMessage(b []byte, m control.Message) []byte {
	return append(binary.BigEndian.AppendUint16(append(b, m.Type), uint16(len(m.Body))), m.Body...)
}

func messageLen(b []byte) int { return messageHeaderLen + int(binary.BigEndian.Uint16(b[1:])) }

// readMessage reuses the storage of the previous message's body.
func readMessage(r io.Reader, m *control.Message) error {
	var header [messageHeaderLen]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	length := int(binary.BigEndian.Uint16(header[1:]))
	m.Type, m.Body = header[0], slices.Grow(m.Body[:0], length)[:length]
	_, err := io.ReadFull(r, m.Body)
	return err
}

// Hello is each end's first message.
type Hello struct {
	Instance  uint64 `cbor:"1,keyasint"`
	Session   uint32 `cbor:"2,keyasint"` // what datagrams to the sender must carry
	TimeoutMS uint32 `cbor:"3,keyasint"`
	Cost      uint16 `cbor:"4,keyasint,omitempty"` // as the sender has configured it, if it has

	Can      capability.List `cbor:"5,keyasint,omitempty"` // on this link
	Version  string          `cbor:"6,keyasint,omitempty"`
	Rate     uint64          `cbor:"7,keyasint,omitempty"`
	RepairMS uint32          `cbor:"8,keyasint,omitempty"`
	TCP      bool            `cbor:"9,keyasint,omitempty"`
}

func (h Hello) wishes() Wishes {
	return Wishes{h.Cost, h.Rate, time.Duration(h.RepairMS) * time.Millisecond, h.TCP}
}

// With returns the hello with these wishes in it.
func (h Hello) With(w Wishes) Hello {
	h.Cost, h.Rate, h.RepairMS, h.TCP = w.Cost, w.Rate, uint32(w.Repair.Milliseconds()), w.TCP
	return h
}

// heartbeat shows that the stream works, and repeats what can change during a session.
type heartbeat struct {
	ClockMS  int64  `cbor:"1,keyasint"` // since 1970
	Cost     uint16 `cbor:"2,keyasint,omitempty"`
	Outdated bool   `cbor:"3,keyasint,omitempty"` // the dialling end should replace this session
	Rate     uint64 `cbor:"4,keyasint,omitempty"`
	RepairMS uint32 `cbor:"5,keyasint,omitempty"`
	TCP      bool   `cbor:"6,keyasint,omitempty"`
}

func (h heartbeat) wishes() Wishes {
	return Wishes{h.Cost, h.Rate, time.Duration(h.RepairMS) * time.Millisecond, h.TCP}
}

const (
	heartbeatInterval = time.Second
	// StreamTimeout outlasts several TCP retransmissions. UDP finds a dead link much sooner.
	StreamTimeout = 10 * time.Second
	// stallTimeout is how long a link that carries well is kept with no news from beyond it.
	stallTimeout = 5 * time.Minute
)

func encode[T Hello | heartbeat](messageType uint8, body T) control.Message {
	encoded, err := cbor.Marshal(body)
	if err != nil {
		panic(err) // both types hold nothing that CBOR cannot express
	}
	return control.Message{Type: messageType, Body: encoded}
}

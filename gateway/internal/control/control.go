// Package control is where links and link state meet: the one carries the messages that the
// other exchanges, and neither knows the other.
package control

import "context"

// MaxNeighbours bounds the links of one gateway, both those that we make and those that others announce.
const MaxNeighbours = 1000

// Message is one message on a session's stream. Its body has at most 65,535 bytes.
type Message struct {
	Type uint8
	Body []byte
}

// FirstConversationType and the types above it go to the Conversation. Those below are the session's own.
const FirstConversationType = 16

// Conversation is the control plane's side of one session. The session pulls messages only
// as fast as the neighbour reads them, so a slow neighbour holds up nobody else.
type Conversation interface {
	// Receive borrows a message. It may wait, to slow the neighbour down.
	Receive(ctx context.Context, message Message)
	// Ready signals that Next may have something.
	Ready() <-chan struct{}
	Next() (message Message, ok bool)
	Close()
}

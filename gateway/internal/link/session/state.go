package session

import "time"

// State is how far a session has come since its handshake.
//
//	Greeted ── heartbeat ──▶ Probing ── heartbeats, and still no datagram ──▶ Blocked
//	                        ▲  │   ▲                                             │
//	                  fails │  │   │ fails                                       │
//	                        │  ▼ works                                           │ works
//	              Detoured ◀──▶ Up ◀─────────────────────────────────────────────┘
//
// Datagrams may also work before the first heartbeat is read. Any state can end in Closed.
type State int

// The states.
const (
	Greeted  State = iota // the hellos are exchanged, and the peer may not be ready for datagrams
	Probing               // it is, and they do not get through both ways
	Blocked               // nor have they for a while, although the stream works
	Up                    // they do, by UDP or on the stream
	Detoured              // they did, and now do only through other gateways
	Closed
)

func (s State) String() string {
	return [...]string{"greeted", "probing", "blocked", "up", "detoured", "closed"}[s]
}

// Event is what moves a session from state to state.
type Event int

// The events of datagrams are the owner's to report.
const (
	DatagramsFail Event = iota
	DatagramsDetour
	DatagramsWork
	heardHeartbeat
)

// blockedAfter is how long TCP must work alone before we blame a firewall.
const blockedAfter = 2 * heartbeatInterval

// after returns the state that an event leads to. down is how long the session has not been up.
func (s State) after(e Event, down time.Duration) State {
	switch {
	case s == Closed:
	case e == DatagramsWork:
		return Up
	case e == DatagramsDetour && s == Up:
		return Detoured
	case e == DatagramsFail && (s == Up || s == Detoured), e == heardHeartbeat && s == Greeted:
		return Probing
	case e == heardHeartbeat && s == Probing && down >= blockedAfter:
		return Blocked
	}
	return s
}

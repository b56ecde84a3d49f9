package session

import "time"

// State is how far a session has come since its handshake.
//
//	Greeted ── heartbeat ──▶ Probing ── heartbeats, and still no UDP ──▶ Blocked
//	                          │   ▲                                        │
//	                UDP works ▼   │ UDP fails                              │ UDP works
//	                           Up ◀────────────────────────────────────────┘
//
// UDP may also work before the first heartbeat is read. Any state can end in Closed.
type State int

// The states.
const (
	Greeted State = iota // the hellos are exchanged, and the peer may not be ready for datagrams
	Probing              // it is, and they do not get through both ways
	Blocked              // nor have they for a while, although the stream works
	Up
	Closed
)

func (s State) String() string {
	return [...]string{"greeted", "probing", "blocked", "up", "closed"}[s]
}

type event int

const (
	heardHeartbeat event = iota
	udpWorks
	udpFails
)

// blockedAfter is how long TCP must work alone before we blame a firewall.
const blockedAfter = 2 * heartbeatInterval

// after returns the state that an event leads to. down is how long the session has not been up.
func (s State) after(e event, down time.Duration) State {
	switch {
	case s == Closed:
	case e == udpWorks:
		return Up
	case e == udpFails && s == Up, e == heardHeartbeat && s == Greeted:
		return Probing
	case e == heardHeartbeat && s == Probing && down >= blockedAfter:
		return Blocked
	}
	return s
}

package link

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// inbox collects the packets of one batch of datagrams.
type inbox struct {
	frames []netstack.Frame
	joined []byte // holds the packets that came in pieces
	now    time.Time
}

// receiveLoop carries each batch from the socket to its end, on this goroutine.
func (m *Manager) receiveLoop(lane int) {
	var in inbox
	for {
		datagrams, overflowed, err := m.Transport.Receive(lane)
		if err != nil {
			if m.ctx.Err() == nil {
				m.Problems.Report(problems.Limit, "listen", "cannot receive datagrams: "+err.Error())
			}
			if !sleep(m.ctx, 10*time.Millisecond) {
				return
			}
			continue
		}
		if overflowed > 0 {
			m.overflows.Add(1)
			m.Drops.Add(drops.SocketOverflow, overflowed)
		}
		for batch := range slices.Chunk(datagrams, maxBatch) {
			m.receive(&in, batch)
		}
	}
}

// maxBatch keeps a batch in the processor's cache from its opening to its end.
// One read can bring two thousand datagrams, when GRO has joined them.
const maxBatch = 128

func (m *Manager) receive(in *inbox, datagrams []underlay.Datagram) {
	in.frames, in.joined, in.now = in.frames[:0], in.joined[:0], time.Now()
	table := m.table.Load()
	for i := range datagrams {
		if drop := in.take(table, &datagrams[i]); drop != ibfproto.Accept {
			m.Drops.Count(drop)
		}
	}
	if len(in.frames) > 0 {
		m.Receive(in.frames)
	}
}

func (in *inbox) take(table *table, datagram *underlay.Datagram) drops.Reason {
	if len(datagram.Payload) <= Overhead {
		return drops.LinkMalformed
	}
	s := table.sessions[binary.BigEndian.Uint32(datagram.Payload)]
	if s == nil {
		return drops.LinkUnknownSession
	}
	s.receiving.Lock()
	defer s.receiving.Unlock()
	plaintext, counter, drop := s.opener.open(datagram.Payload)
	if drop != ibfproto.Accept {
		return drop
	}
	s.heardDatagram(datagram, counter == s.opener.highest)

	switch content := plaintext[0]; {
	case content >= contentIP:
		in.accept(s, plaintext)
	case content == contentPiece:
		packet, sound := s.joiner.add(plaintext, counter, in.now)
		if !sound {
			return drops.LinkMalformed
		}
		if packet != nil {
			in.joined = append(in.joined, packet...)
			in.accept(s, in.joined[len(in.joined)-len(packet):])
		}
	case content == contentProbe:
		p, sound := parseProbe(plaintext)
		if !sound {
			return drops.LinkMalformed
		}
		s.heardProbe(p, counter, in.now)
		s.manager.Drops.Add(drops.LinkIncomplete, s.joiner.sweep(in.now))
	default:
		return drops.LinkMalformed
	}
	return ibfproto.Accept
}

func (in *inbox) accept(s *session, packet []byte) {
	in.frames = append(in.frames, netstack.Frame{Neighbour: s.peer.ID, Packet: packet})
	s.traffic.received.add(1, len(packet))
}

// heardDatagram takes any authentic datagram as a sign of life. The newest one also says where
// the peer is, which heals a NAT that has changed its mapping.
func (s *session) heardDatagram(datagram *underlay.Datagram, newest bool) {
	if !s.path.heard.Load() {
		s.path.heard.Store(true)
	}
	s.path.largestReceived.raise(len(datagram.Payload))
	if known := s.remote.Load(); known == nil || newest && *known != datagram.Remote {
		s.remote.Store(new(datagram.Remote))
	}
}

package link

import (
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/netstack"
)

// flushAt keeps what has been sealed inside the processor's cache until the kernel copies it.
const flushAt = 256 << 10

// outbox is the working space of one Send.
type outbox struct {
	sealed    []byte
	datagrams []underlay.Datagram
	plaintext []byte
	queues    [][][]byte // packets, for each neighbour of the table
	waiting   []int      // the neighbours with something in their queue
}

func (m *Manager) beginOutbox() *outbox { return m.idleOutbox.Get().(*outbox) }

func (m *Manager) flush(out *outbox) (failed int) {
	if len(out.datagrams) > 0 {
		failed = m.Transport.Send(out.datagrams)
	}
	out.sealed, out.datagrams = out.sealed[:0], out.datagrams[:0]
	return failed
}

func (m *Manager) finishOutbox(out *outbox) (failed int) {
	defer m.idleOutbox.Put(out)
	return m.flush(out)
}

// Send implements netstack.Links. It groups the frames by neighbour, since only a run of
// datagrams to one address can go to the kernel as one.
func (m *Manager) Send(frames []netstack.Frame) {
	table, out := m.table.Load(), m.beginOutbox()
	for len(out.queues) < len(table.active) {
		out.queues = append(out.queues, nil)
	}
	for _, frame := range frames {
		i, up := table.index[frame.Neighbour]
		switch {
		case !up:
			m.Drops.Count(drops.LinkDown)
			continue
		case len(frame.Packet) < minPacket || len(frame.Packet) > maxPacket:
			m.Drops.Count(drops.LinkSendFailed)
			continue
		case len(out.queues[i]) == 0:
			out.waiting = append(out.waiting, i)
		}
		out.queues[i] = append(out.queues[i], frame.Packet)
	}
	failed := 0
	for _, i := range out.waiting {
		failed += m.sendOn(table.active[i], out.queues[i], out)
		out.queues[i] = out.queues[i][:0]
	}
	out.waiting = out.waiting[:0]
	m.Drops.Add(drops.LinkSendFailed, failed+m.finishOutbox(out))
}

// minPacket is a bare IPv4 header.
const minPacket = 20

func (m *Manager) sendOn(s *session, packets [][]byte, out *outbox) (failed int) {
	room, alone := int(s.path.size.Load())-Overhead, !s.path.joined.Load()
	bytes := 0
	for _, packet := range packets {
		bytes += len(packet)
		if class := trafficClass(packet); len(packet) <= room {
			s.path.largestSent.raise(out.add(s, s.sealer.reserve(1), packet, class, alone))
		} else {
			count := ceilDiv(len(packet), room-pieceHeaderLen)
			first := s.sealer.reserve(count)
			for index := range count {
				out.plaintext = appendPiece(out.plaintext[:0], packet, index, count)
				s.path.largestSent.raise(out.add(s, first+uint64(index), out.plaintext, class, alone))
			}
		}
		if len(out.sealed) >= flushAt {
			failed += m.flush(out)
		}
	}
	s.traffic.sent.add(len(packets), bytes)
	return failed
}

// add seals one datagram and returns its size. Until the peer's address is known it does nothing.
func (out *outbox) add(s *session, counter uint64, plaintext []byte, class uint8, alone bool) int {
	remote := s.remote.Load()
	if remote == nil {
		return 0
	}
	start := len(out.sealed)
	out.sealed = s.sealer.seal(out.sealed, counter, plaintext)
	// A host with several addresses must answer from the one that the peer knows.
	out.datagrams = append(out.datagrams, underlay.Datagram{Remote: *remote, Local: s.local, Payload: out.sealed[start:], Class: class, Alone: alone})
	return len(out.sealed) - start
}

// trafficClass returns the packet's DSCP. ECN stays inside: nothing would carry a mark back in.
func trafficClass(packet []byte) uint8 {
	const dscp = 0xfc
	if packet[0]>>4 == 4 {
		return packet[1] & dscp
	}
	return (packet[0]<<4 | packet[1]>>4) & dscp
}

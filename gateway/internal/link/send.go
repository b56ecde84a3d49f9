package link

import (
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/netstack"
)

// flushAt keeps what has been sealed inside the processor's cache until the kernel copies it.
const flushAt = 256 << 10

// sorter is the working space of one Send.
type sorter struct {
	packets [][][]byte // for each neighbour of the table
	waiting []int      // the neighbours that have some
	out     channel.Outbox
}

// Send borrows the frames, and keeps those to one neighbour in order. It groups them by neighbour,
// since only a run of datagrams to one address can go to the kernel as one.
func (m *Manager) Send(frames []netstack.Frame) {
	table, s := m.table.Load(), m.idleSorters.Get().(*sorter)
	defer m.idleSorters.Put(s)
	for len(s.packets) < len(table.serving) {
		s.packets = append(s.packets, nil)
	}
	for _, frame := range frames {
		i, up := table.index[frame.Neighbour]
		switch {
		case !up:
			m.Drops.Count(drops.LinkDown)
			continue
		case len(frame.Packet) < channel.MinPacket || len(frame.Packet) > channel.MaxPacket:
			m.Drops.Count(drops.LinkSendFailed)
			continue
		case len(s.packets[i]) == 0:
			s.waiting = append(s.waiting, i)
		}
		s.packets[i] = append(s.packets[i], frame.Packet)
	}
	for _, i := range s.waiting {
		table.serving[i].seal(&s.out, s.packets[i])
		if s.packets[i] = s.packets[i][:0]; s.out.Bytes() >= flushAt {
			m.Drops.Add(drops.LinkSendFailed, m.flush(&s.out))
		}
	}
	s.waiting = s.waiting[:0]
	m.Drops.Add(drops.LinkSendFailed, m.flush(&s.out))
}

func (c *connection) seal(out *channel.Outbox, packets [][]byte) {
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	for _, packet := range packets {
		c.channel.Send(out, packet)
		c.peer.sent.add(packet)
	}
}

func (m *Manager) flush(out *channel.Outbox) (failed int) {
	if len(out.Datagrams) > 0 {
		failed = m.Transport.Send(out.Datagrams)
		out.Reset()
	}
	return failed
}

// flushProbes counts no failure: a probe that is too big for our own interface is an answer, not a drop.
func (m *Manager) flushProbes(out *channel.Outbox) { m.flush(out) }

package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/netstack"
)

// sorter is the working space of one Send.
type sorter struct {
	packets []parcel.Packet
	chosen  [][]int // for each neighbour of the table, its packets
	waiting []int   // the neighbours that have some
	out     channel.Outbox
}

// Send borrows the frames, keeps those of one flow in order, and never waits. It groups them by
// neighbour, since only a run of datagrams to one address can go to the kernel as one.
func (m *Manager) Send(frames []netstack.Frame) {
	table, s := m.table.Load(), m.idleSorters.Get().(*sorter)
	defer m.idleSorters.Put(s)
	for len(s.chosen) < len(table.senders) {
		s.chosen = append(s.chosen, nil)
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
		case len(s.chosen[i]) == 0:
			s.waiting = append(s.waiting, i)
		}
		// The frames of one packet come together, and share what links keep of it.
		if last := len(s.packets) - 1; last < 0 || !sameMemory(s.packets[last].Bytes, frame.Packet) {
			s.packets = append(s.packets, parcel.Packet{Bytes: frame.Packet, Label: m.labeller.Label(frame.Packet)})
		}
		s.chosen[i] = append(s.chosen[i], len(s.packets)-1)
	}
	for _, i := range s.waiting {
		table.senders[i].send(&s.out, s.packets, s.chosen[i], time.Now())
		s.chosen[i] = s.chosen[i][:0]
	}
	for i := range s.packets {
		s.packets[i].Release()
	}
	s.packets, s.waiting = s.packets[:0], s.waiting[:0]
}

func sameMemory(a, b []byte) bool { return len(a) == len(b) && &a[0] == &b[0] }

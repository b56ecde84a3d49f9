package memnet

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// outlet has a send buffer, which what waits in the host's own queues fills.
type outlet struct {
	host    *Host
	backlog testline.Backlog
	closed  bool
}

// Outlet implements underlay.Transport.
func (h *Host) Outlet() underlay.Outlet { return &outlet{host: h} }

func (o *outlet) Send(datagrams []underlay.Datagram) (failed int) {
	for i, datagram := range datagrams {
		if waiting, capacity := o.Waiting(); waiting >= capacity || o.closed || o.host.closed.Err() != nil {
			return len(datagrams) - i
		}
		o.transmit(datagram)
	}
	return 0
}

func (o *outlet) transmit(datagram underlay.Datagram) {
	h, size := o.host, packetSize(datagram)
	from := netip.AddrPortFrom(cmp.Or(datagram.Local, h.address.Addr()), h.address.Port())
	path, passage := h.network.carry(from.Addr(), datagram.Remote.Addr(), size)
	if path.QueueInHost && passage.Fate != testline.Dropped && passage.Leaves.After(time.Now()) {
		o.backlog.Add(passage.Leaves, size)
	}
	far := h.network.host(datagram.Remote)
	if far != nil && passage.Fate == testline.Delivered && (path.Filter == nil || path.Filter(datagram.Payload)) {
		far.enqueue(arrival{underlay.Datagram{Remote: from, Payload: slices.Clone(datagram.Payload)}, passage.Arrives})
	}
}

func (o *outlet) Waiting() (bytes, capacity int) {
	return o.backlog.Bytes(time.Now()), underlay.SocketBuffer
}

func (o *outlet) Close() { o.closed = true }

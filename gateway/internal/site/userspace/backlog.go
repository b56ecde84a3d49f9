package userspace

import (
	"io"
	"maps"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// Netstack bounds a socket's queue by payload alone, so small datagrams that nobody reads would
// take a thousand times that memory, and empty ones all there is. We bound their number too.
const (
	maxBacklog = 16384
	// trimInterval is how many packets arrive between looks at the sockets.
	trimInterval = 1024
)

// arrived runs on the packets' way, after each batch for the host.
func (h *Host) arrived(packets int) {
	total := h.arrivals.Add(uint64(packets))
	if total%trimInterval >= uint64(packets) {
		return
	}
	if sockets := h.listed.Load(); sockets != nil {
		for _, s := range *sockets {
			h.trimmed.Add(s.trim())
		}
	}
}

// list lets arrived see the sockets without the lock, which the caller holds.
func (h *Host) list() { h.listed.Store(new(slices.Collect(maps.Keys(h.sockets)))) }

// trim discards the oldest datagrams past maxBacklog.
func (s *socket) trim() (discarded uint64) {
	for s.backlog() > maxBacklog {
		if _, err := s.endpoint.Read(io.Discard, tcpip.ReadOptions{}); err != nil {
			break
		}
		s.taken.Add(1)
		discarded++
	}
	return discarded
}

func (s *socket) backlog() int64 {
	stats := s.endpoint.Stats().(*tcpip.TransportEndpointStats)
	received := stats.PacketsReceived.Value()
	return int64(received - stats.ReceiveErrors.ReceiveBufferOverflow.Value() - stats.ReceiveErrors.ClosedReceiver.Value() - s.taken.Load())
}

package lan

import (
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
)

const (
	prefixLen = offload.HeaderLen + header.EthernetMinimumSize
	maxFrame  = 1<<16 + 128
	readBatch = 64
)

// readLoop delivers whatever is queued as one batch, until the socket is closed.
func (l *LAN) readLoop(s *socket) {
	var packets stack.PacketBufferList
	frame := make([]byte, maxFrame)
	drain := func(fd uintptr) (done bool) {
		for reads := range readBatch {
			// Other errors are one-time news of the link, which lookUp will see too.
			if n, err := unix.Read(int(fd), frame); errors.Is(err, unix.EAGAIN) {
				return reads > 0
			} else if err == nil && !l.unwrap(&packets, frame[:n], s.mac) {
				l.config.Drops.Count(ibfproto.DropMalformed)
			}
		}
		return true
	}
	for l.socket.Load() == s {
		if s.raw.Read(drain) != nil {
			time.Sleep(helloInterval / 10) // closed, or the link has just gone down
		}
		if packets.Len() > 0 {
			endpoint.Deliver(&l.Base, packets)
			packets.Reset()
		}
	}
}

func (l *LAN) unwrap(into *stack.PacketBufferList, frame []byte, ours endpoint.MAC) bool {
	if len(frame) < prefixLen {
		return false
	}
	virtio, ethernet := offload.ParseHeader(frame, header.EthernetMinimumSize), frame[offload.HeaderLen:]
	station := endpoint.MAC(ethernet[6:])
	if station == ours {
		return true // an access point or a hairpin port has sent our own frame back
	}
	if header.Ethernet(ethernet).Type() == helloEtherType {
		// Other experiments may use the same type.
		if h, ok := parseHello(station, frame[prefixLen:]); ok {
			l.heardHello(station, h)
		}
		return true
	}
	packet, ok := endpoint.Unpad(ethernet)
	if !ok {
		return false
	}
	fellow := l.fromGateway(station)
	if l.config.Port.TakeControl(packet, fellow) {
		return true
	}
	// What another gateway puts on the LAN came from the overlay, and must not go back.
	if fellow {
		l.config.Drops.Count(drops.NotForwarder)
		return true
	}
	first := into.Len()
	ok = offload.Split(into, virtio, packet)
	for _, buffer := range into.AsSlice()[first:] {
		buffer.Hash = crc32.ChecksumIEEE(ethernet[6:12])
	}
	return ok
}

func (l *LAN) heardHello(station endpoint.MAC, h hello) {
	var forged bool
	l.update(func(_ *State, now time.Time) (answer bool) {
		answer, forged = l.election.heard(station, h, now)
		return answer
	})
	if forged {
		l.config.Drops.Count(drops.HelloUnauthentic)
		l.config.Problems.Report(problems.Forgery, l.config.Name, fmt.Sprintf(
			"%v on %s sends forged or copied gateway hellos, which are ignored; find that host", net.HardwareAddr(station[:]), l.config.Name))
	}
}

func (l *LAN) fromGateway(station endpoint.MAC) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.election.rivals) > 0 && l.election.isGateway(station, time.Now())
}

package site

import (
	"context"
	"hash/maphash"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
	"github.com/ibfgw/ibfgw/gateway/internal/site/reflection"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// loopGuard gives a reflection.Guard its packets and its clock.
type loopGuard struct {
	guard   *reflection.Guard
	seed    maphash.Seed
	epoch   time.Time
	holding chan struct{}
}

func newLoopGuard() *loopGuard {
	return &loopGuard{guard: reflection.New(), seed: maphash.MakeSeed(), epoch: time.Now(), holding: make(chan struct{}, 1)}
}

// judge is for multicast and broadcast.
func (l *loopGuard) judge(from *port, flow *ibfproto.Flow, packet []byte, buffer *stack.PacketBuffer) reflection.Verdict {
	// These bytes are the same in a reflector's copy, however that is fragmented.
	// A later fragment may be mere padding, and is useless without the first.
	const fitsFirstFragment = 1200
	payload := rawip.PayloadOf(packet)
	if payload.Continues {
		return reflection.Pass
	}
	start := payload.Bytes[min(header.UDPMinimumSize, len(payload.Bytes)):]
	c := reflection.Copy{
		Payload: maphash.Bytes(l.seed, start[:min(len(start), fitsFirstFragment)]), Local: from.kind != kindOverlay,
		Held: reflection.Held{Port: from.index, Packet: buffer},
	}
	if flow.Destination.IsMulticast() { // a broadcast's differs from site to site
		c.Payload ^= maphash.Comparable(l.seed, flow.Destination)
	}
	// On a LAN that is a hash of the MAC address, since a reflector may keep the original's IP address.
	if c.Sender = uint64(buffer.Hash); !from.shared() {
		c.Sender = maphash.Comparable(l.seed, flow.Source)
	}
	verdict := l.guard.Judge(c, time.Since(l.epoch))
	if verdict == reflection.Hold {
		select {
		case l.holding <- struct{}{}:
		default:
		}
	}
	return verdict
}

// runTrials sends on what the guard has held, until the context ends.
func (s *Site) runTrials(ctx context.Context, l *loopGuard) {
	const tick = 5 * time.Millisecond
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.holding:
		}
		for trialsLeft := true; trialsLeft && sleep(ctx, tick); {
			var released, dropped []reflection.Held
			released, dropped, trialsLeft = l.guard.Advance(time.Since(l.epoch))
			for _, held := range released {
				var one stack.PacketBufferList
				one.PushBack(held.Packet)
				s.carry(s.ports[held.Port], one, nil)
				one.Reset()
			}
			for _, held := range dropped {
				s.config.Drops.Count(drops.Reflected)
				held.Packet.DecRef()
			}
		}
	}
}

package overlay

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/seal"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// sealing seals the streams that start here.
type sealing struct {
	*seal.Sealer
	plan atomic.Pointer[sealPlan] // nil while nothing is sealed
	full atomic.Bool              // a group has found no room
}

type sealPlan struct {
	seal.Plan
	rules *streamRules
}

func (s *sealing) setPlan(a audience, generation uint32) {
	if !a.present.Seals() && !a.former.Seals() {
		s.plan.Store(nil)
		return
	}
	s.plan.Store(&sealPlan{seal.Plan{Members: a.keyholders, Edition: uint64(a.edition)<<32 | uint64(generation)}, a.streamRules})
}

// sealed returns the packets as they are to leave. The result lasts until the batch is reset.
func (o *Overlay) sealed(b *outward, packets stack.PacketBufferList) stack.PacketBufferList {
	plan := o.sealing.plan.Load()
	if plan == nil {
		return packets
	}
	now := o.config.Now()
	for _, original := range packets.AsSlice() {
		packet := b.flattener.Bytes(original)
		flow, sound := ibfproto.ParseFlow(packet)
		if !sound || !plan.rules.seals(flow.Destination) {
			b.sealed.PushBack(original.IncRef())
			continue
		}
		view := buffer.NewViewSize(len(packet) + seal.Overhead)
		if drop := o.sealing.Seal(view.AsSlice(), packet, &flow, &plan.Plan, now); drop != ibfproto.Accept {
			view.Release()
			o.config.Drops.Count(drop)
			o.sealing.full.CompareAndSwap(false, drop == drops.SealLimit)
			continue
		}
		b.sealed.PushBack(endpoint.Adopt(view))
	}
	return b.sealed
}

// announceKeys sends a new key at once, and a storm of them at a pace that neighbours accept.
func (o *Overlay) announceKeys(ctx context.Context) {
	const timePerPage = 2 * time.Millisecond
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.sealing.Changed():
		case <-ticker.C:
		}
		pages, full := o.sealing.Pages(o.config.Now())
		for number, body := range pages {
			o.announcer.SetPage(linkstate.StreamKeys, number, body)
		}
		if o.sealing.full.Swap(false) || full {
			o.config.Problems.Report(problems.Limit, "seal", fmt.Sprintf(
				"we seal more than %d groups, or more keys and members than we can announce, so some get nothing; seal fewer groups", seal.MaxStreams))
		}
		pause(ctx, time.Duration(len(pages))*timePerPage)
	}
}

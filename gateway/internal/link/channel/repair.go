package channel

import (
	"math"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/ring"
)

// repairer is the sending half of repair. The receiving half is gaps, which knows that something
// is lost, and lanes, which knows who must wait for it.
type repairer struct {
	numbers   laneNumbers // the next in each lane
	histories byDSCP[history]
	account   parcel.Account
	budget    budget
	heldUntil moment          // by the peer, at most, what we have sent so far
	wanted    ring.Ring[unit] // reported missing, and waiting for room on the link
}

// byDSCP holds something for each class that has been used, which is seldom more than one.
type byDSCP[T history | gaps] struct {
	of   [dscps]*T
	used []*T
}

func (b *byDSCP[T]) get(dscp uint8, begin func(dscp uint8) *T) *T {
	if b.of[dscp] == nil {
		b.of[dscp] = begin(dscp)
		b.used = append(b.used, b.of[dscp])
	}
	return b.of[dscp]
}

func newHistory(dscp uint8) *history { return &history{dscp: dscp} }

// sendNumbered sends a multicast packet, or one piece of it, in its flow's lane.
func (c *Channel) sendNumbered(out *Outbox, packet *parcel.Packet, piece, pieces int, now moment) {
	r, lane := &c.repairer, uint16(packet.Flow)
	number := r.numbers.of(lane)
	u := unit{first: now, place: place{lane, *number}, piece: uint8(piece), pieces: uint8(pieces), dscp: packet.DSCP}
	*number++
	if c.deadline > 0 {
		r.heldUntil = now + c.timing().memory()
	}
	if c.governor.stopped || c.deadline == 0 {
		r.budget = budget{since: now} // or its debt would stop repair again as soon as it starts
		c.packUnit(out, plainSpace, contentHurried, &u, packet.Bytes)
		return
	}
	u.parcel = r.account.Keep(packet)
	r.budget.earn(c.packUnit(out, repairedSpace, contentNumbered, &u, packet.Bytes), now, c.timing())
	r.histories.get(u.dscp, newHistory).add(u, now, c.timing())
}

// packUnit is sealUnit for the first sending. Resends go alone, since a pack may have been too big for the path.
func (c *Channel) packUnit(out *Outbox, in space, content byte, u *unit, packet []byte) int {
	size := numberedHeaderLen + len(packet)
	if !c.packs(size) {
		return c.sealUnit(out, in, content, u, packet)
	}
	var place []byte
	place, u.follows = c.pack(out, in+space(u.dscp), size)
	return len(append(appendNumbered(place, content, u.place), packet...))
}

// sealUnit returns the size of what the unit holds.
func (c *Channel) sealUnit(out *Outbox, in space, content byte, u *unit, packet []byte) int {
	c.Finish(out)
	u.follows = false
	plaintext := appendNumbered(out.room(numberedHeaderLen+len(packet)), content, u.place)
	if u.pieces > 0 && packet != nil {
		plaintext = appendPiece(plaintext, packet, int(u.piece), int(u.pieces))
	} else {
		plaintext = append(plaintext, packet...)
	}
	c.sealData(out, in+space(u.dscp), plaintext)
	return len(plaintext)
}

func (c *Channel) heardReport(r report, now moment) {
	h := c.repairer.histories.of[r.dscp]
	if h == nil {
		return
	}
	arrived := h.heardReport(r, now, c.timing(), func(u unit, missing bool) {
		if missing && c.repairer.wanted.Len() < maxRemembered {
			c.repairer.wanted.Push(u)
		} else {
			c.repairer.account.Free(u.parcel)
		}
	})
	if arrived {
		c.steering.confirm()
	}
}

// recall takes all that has not been reported on for lost.
func (r *repairer) recall() {
	for _, h := range r.histories.used {
		for h.units.Len() > 0 {
			r.wanted.Push(h.pop())
		}
	}
}

// WantsResend reports whether Resend has anything to do.
func (c *Channel) WantsResend() bool { return c.repairer.wanted.Len() > 0 }

// Resend answers the oldest loss that the peer has reported: with the datagram, or with word that it will not come.
func (c *Channel) Resend(out *Outbox, at time.Time) {
	r, now, t := &c.repairer, c.clock(at), c.timing()
	u := r.wanted.Pop()
	age, recovering := now-u.first, c.recovering(now)
	if u.parcel == nil || age >= t.deadline && !recovering || c.governor.stopped {
		c.giveUp(out, u)
		return
	}
	size := len(u.parcel.Bytes)/max(int(u.pieces), 1) + numberedHeaderLen
	if !recovering && !r.budget.spend(size, 1, now, t) {
		c.governor.refused(now)
		c.giveUp(out, u)
		return
	}
	// A second loss, or a last chance, is rare enough to be worth two copies.
	if !recovering && (u.resends > 0 || age+t.roundTrip+t.unit() > t.deadline) && r.budget.spend(size, 0.5, now, t) {
		c.sealUnit(out, plainSpace, contentNumbered, &u, u.parcel.Bytes)
		c.config.Counts.Resent++
	}
	u.resends = min(u.resends, math.MaxUint8-1) + 1
	c.sealUnit(out, repairedSpace, contentNumbered, &u, u.parcel.Bytes)
	c.config.Counts.Resent++
	r.histories.of[u.dscp].add(u, now, t)
}

// giveUp lets the unit's lane go on.
func (c *Channel) giveUp(out *Outbox, u unit) {
	c.repairer.account.Free(u.parcel)
	c.sealUnit(out, plainSpace, contentHurried, &u, nil)
}

// Settled reports whether the peer has all that we could still resend.
func (c *Channel) Settled() bool { return c.repairer.account.Held() == 0 }

// advanceRepair sends the reports and markers that are due, each in the class that it speaks of.
func (c *Channel) advanceRepair(out *Outbox, now moment) {
	t := c.timing()
	for _, g := range c.gaps.used {
		if reached(g.due(t), now) {
			g.report(&out.plaintext, now, t, func(report []byte) { c.seal(out, c.steering.inUse, plainSpace+space(g.dscp), report, true) })
		}
	}
	for _, h := range c.repairer.histories.used {
		if h.forget(now-t.memory(), &c.repairer.account); reached(h.due(), now) {
			out.plaintext = h.marker(now, t).appendTo(out.plaintext[:0])
			c.seal(out, c.steering.inUse, plainSpace+space(h.dscp), out.plaintext, true)
		}
	}
}

func (c *Channel) repairDue() (due moment) {
	t := c.timing()
	for _, g := range c.gaps.used {
		due = earliest(due, g.due(t))
	}
	for _, h := range c.repairer.histories.used {
		due = earliest(due, h.due())
	}
	return due
}

// forget frees what was first sent before that moment, and the storage of what has been idle since.
func (r *repairer) forget(before moment) {
	for r.wanted.Len() > 0 && r.wanted.At(0).first < before {
		r.account.Free(r.wanted.Pop().parcel)
	}
	r.wanted.Trim()
	for _, h := range r.histories.used {
		if h.forget(before, &r.account); h.lastSent < before {
			h.units.Trim()
		}
	}
}

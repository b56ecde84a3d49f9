//go:build bench

package load

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

type sender struct {
	*Generator
	offer    Offer
	batch    *batch
	controls [batchSize]sourceControl
}

// sourceControl is an IP_PKTINFO control message.
type sourceControl struct {
	unix.Cmsghdr
	unix.Inet4Pktinfo
}

func newSender(g *Generator, offer Offer) *sender {
	s := &sender{Generator: g, offer: offer, batch: newBatch(offer.Size)}
	if !offer.Sources.IsValid() {
		return s
	}
	for i := range s.controls {
		control, message := &s.controls[i], &s.batch.messages[i]
		control.Level, control.Type, control.Ifindex = unix.IPPROTO_IP, unix.IP_PKTINFO, int32(g.Sender.device)
		control.SetLen(unix.CmsgLen(unix.SizeofInet4Pktinfo))
		message.Control = (*byte)(unsafe.Pointer(control))
		message.SetControllen(int(unsafe.Sizeof(*control)))
	}
	return s
}

// run stops on time even if it has fallen behind, and returns how many it sent.
func (s *sender) run(start time.Time) (sent int, err error) {
	total, tick := s.offer.total(), cmp.Or(s.offer.Interval, time.Millisecond)
	for now := time.Since(start); sent < total && now < s.offer.Length; now = time.Since(start) {
		nextTick := now.Truncate(tick) + tick
		due := min(total, int(int64(s.offer.Rate)*int64(nextTick)/int64(time.Second)))
		if sent == due {
			poll(nil, nextTick-now)
			continue
		}
		count := min(due-sent, batchSize)
		for i := range count {
			*s.batch.stamps[i] = stamp{trial: s.trials, number: uint32(sent + i), sent: now}
		}
		if s.offer.Sources.IsValid() {
			s.chooseSources(count)
		}
		if count, err = s.batch.move(unix.SYS_SENDMMSG, s.Sender.fd, count); err != nil {
			return sent, fmt.Errorf("sendmmsg: %w", err)
		}
		sent += count
	}
	return sent, nil
}

func (s *sender) chooseSources(count int) {
	first := s.offer.Sources.Addr().As4()
	network, hosts := binary.BigEndian.Uint32(first[:]), uint32(1)<<(32-s.offer.Sources.Bits())
	for i := range count {
		s.sources++
		// The first and last addresses of a network are no host's.
		binary.BigEndian.PutUint32(s.controls[i].Spec_dst[:], network+1+s.sources%(hosts-2))
	}
}

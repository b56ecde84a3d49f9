package seal

import (
	"bytes"
	"crypto/rand"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

const period = time.Minute

var (
	source4, group4 = netip.MustParseAddrPort("198.18.0.1:4000"), netip.MustParseAddrPort("239.1.2.3:5000")
	source6, group6 = netip.MustParseAddrPort("[fd18::1]:4000"), netip.MustParseAddrPort("[ff05::1]:5000")
	secretText      = []byte("attack at dawn")
	datagram        = testpacket.UDP(source4, group4, secretText)
	originRun       = linkstate.Run{ID: 1, Instance: 1}
)

// site is an origin with its members, between whom pages pass at once.
type site struct {
	tb       testing.TB
	sealer   *Sealer
	plan     *Plan
	members  []*member
	now      time.Time
	sequence uint64
	flooded  []linkstate.Page
}

type member struct {
	*Opener
	gateway *linkstate.Gateway
}

func newSite(tb testing.TB, members int) *site {
	s := &site{tb: tb, sealer: NewSealer(originRun.ID, period), now: time.Unix(1e9, 0)}
	for i := range ibfproto.GatewayID(members) {
		s.members = append(s.members, &member{NewOpener(i + 2), &linkstate.Gateway{Run: linkstate.Run{ID: i + 2}, Secret: []byte(rand.Text())}})
	}
	s.admit(0, s.members...)
	return s
}

func (s *site) admit(edition uint64, members ...*member) {
	var gateways []*linkstate.Gateway
	for _, m := range members {
		gateways = append(gateways, m.gateway)
	}
	s.plan = &Plan{Members: func(netip.Addr) []*linkstate.Gateway { return gateways }, Edition: edition}
}

func (s *site) sealQuietly(packet []byte) []byte {
	flow, _ := ibfproto.ParseFlow(packet)
	sealed := make([]byte, len(packet)+Overhead)
	if drop := s.sealer.Seal(sealed, packet, &flow, s.plan, s.now); drop != ibfproto.Accept {
		s.tb.Fatal(drop)
	}
	return sealed
}

func (s *site) seal(packet []byte) []byte {
	defer s.flood()
	return s.sealQuietly(packet)
}

func (s *site) flood() {
	pages, full := s.sealer.Pages(s.now)
	for number, body := range pages {
		if s.sequence++; full || len(body) > maxPageBytes {
			s.tb.Fatalf("a page has %d bytes", len(body))
		}
		s.flooded = append(s.flooded, linkstate.Page{Number: number, Sequence: s.sequence, Body: body})
		s.show(s.flooded[len(s.flooded)-1])
	}
}

func (s *site) show(page linkstate.Page) {
	for _, m := range s.members {
		keys, _ := m.Read(&linkstate.Gateway{Run: originRun, Secret: m.gateway.Secret}, page, s.now)
		m.Learn(keys, s.now)
	}
}

func (s *site) pass(d time.Duration) {
	s.now = s.now.Add(d)
	s.flood()
	for _, m := range s.members {
		m.Sweep(s.now)
	}
}

func (m *member) expect(t *testing.T, what string, sealed []byte, want drops.Reason) {
	t.Helper()
	if got := m.Open(originRun, slices.Clone(sealed)); got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestEveryShapeOfPacketComesBackAndNoBitCanChange(t *testing.T) {
	fragment4 := func(field byte) []byte {
		packet := testpacket.UDP(source4, group4, secretText)
		packet[6] = field
		finishHeader(packet, 64)
		return packet
	}
	fragment6 := func(offset byte) []byte {
		return testpacket.IP(source6.Addr(), group6.Addr(), 44, slices.Concat([]byte{17, 0, 0, offset | 1, 0, 0, 0, 7, 1, 2, 3, 4}, secretText))
	}
	s := newSite(t, 1)
	for name, packet := range map[string][]byte{
		"IPv4": datagram, "IPv6": testpacket.UDP(source6, group6, secretText), "empty": testpacket.UDP(source4, group4, nil),
		"no ports":       testpacket.IP(source4.Addr(), group4.Addr(), 113, secretText),
		"first fragment": fragment4(0x20), "later fragment": fragment4(0x01), "first of IPv6": fragment6(0), "later of IPv6": fragment6(8),
	} {
		sealed := s.seal(packet)
		before, _ := ibfproto.ParseFlow(packet)
		if after, _ := ibfproto.ParseFlow(sealed); after != before || !IsSealed(sealed) || IsSealed(packet) || bytes.Contains(sealed, secretText[:6]) {
			t.Errorf("%s is sealed as %x", name, sealed)
		}
		for bit := range 8 * len(sealed) {
			altered := slices.Clone(sealed)
			altered[bit/8] ^= 1 << (bit % 8)
			if _, sound := ibfproto.ParseFlow(altered); sound && IsSealed(altered) && s.members[0].Open(originRun, altered) == ibfproto.Accept {
				t.Fatalf("%s: bit %d can be changed", name, bit)
			}
		}
		opened := slices.Clone(sealed)
		if drop := s.members[0].Open(originRun, opened); drop != ibfproto.Accept || !bytes.Equal(opened[OpenedOffset:][:len(packet)], packet) {
			t.Errorf("%s: %q, %x", name, drop, opened)
		}
		s.members[0].expect(t, name+" again", sealed, drops.SealReplay)
	}
}

func TestTheKeyFollowsTheMembers(t *testing.T) {
	s := newSite(t, 3)
	stays, leaves, joins := s.members[0], s.members[1], s.members[2]
	s.admit(0, stays, leaves)
	early := s.seal(datagram)

	s.pass(time.Second)
	s.admit(0, stays)
	late := s.seal(datagram)
	leaves.expect(t, "after its leave", late, drops.SealNoKey)
	stays.expect(t, "under the new key", late, ibfproto.Accept)
	stays.expect(t, "late, under the old key", early, ibfproto.Accept)

	// A key that is only just made is shared with a newcomer, but never with one of a new edition.
	s.admit(0, stays, joins)
	shared := s.seal(datagram)
	joins.expect(t, "at its join", shared, ibfproto.Accept)
	joins.expect(t, "from before its join", early, drops.SealNoKey)
	s.admit(1, stays, leaves)
	struck := s.seal(datagram)
	joins.expect(t, "once struck", struck, drops.SealNoKey)
	leaves.expect(t, "from before it was admitted", shared, drops.SealNoKey)

	s.admit(1, stays)
	s.seal(datagram)
	s.pass(minKeyLife)
	leaves.expect(t, "soon after a leave that came too soon", s.seal(datagram), drops.SealNoKey)
}

func TestEachPeriodsKeyIsThereBeforeItsFirstPacket(t *testing.T) {
	s := newSite(t, 1)
	serials := map[uint32]bool{SerialOf(s.seal(datagram)): true}
	for range 10*period/time.Second - 1 {
		s.pass(time.Second)
		sealed := s.sealQuietly(datagram)
		s.members[0].expect(t, "with no page since", sealed, ibfproto.Accept)
		serials[SerialOf(sealed)] = true
	}
	if held := len(s.members[0].origins[originRun].keys); len(serials) != 10 || held > 2 {
		t.Errorf("ten periods had %d keys, and the member still holds %d", len(serials), held)
	}
}

func TestAnOldPageBringsNoKeyBack(t *testing.T) {
	s := newSite(t, 1)
	recorded := s.seal(datagram)
	s.members[0].expect(t, "at first", recorded, ibfproto.Accept)
	s.admit(1, s.members...)
	s.seal(datagram)
	s.pass(keepRetired + time.Second)
	s.pass(keepWithdrawn + time.Second)
	for range 10 * period / (5 * time.Second) {
		s.pass(5 * time.Second)
		if s.show(s.flooded[0]); s.members[0].Open(originRun, slices.Clone(recorded)) == ibfproto.Accept {
			t.Fatal("the recording has passed again")
		}
	}
	if len(s.members[0].origins)+len(s.sealer.streams) > 0 {
		t.Error("an idle stream is never forgotten")
	}
}

func TestOneGroupsKeySealsForNoOther(t *testing.T) {
	s := newSite(t, 1)
	s.seal(datagram)
	known, other := s.sealer.streams[group4.Addr()].current, testpacket.UDP(source4, netip.MustParseAddrPort("239.9.9.9:1"), nil)
	forged := make([]byte, len(other)+Overhead)
	sealInto(forged, other, known.aead, stamp{known.Serial, 0, 99})
	s.members[0].expect(t, "forged by a member", forged, drops.SealUnauthentic)
}

func TestManyMembersAndGroupsFitThePages(t *testing.T) {
	s := newSite(t, 3*wrapsPerPage+1)
	sealed := s.seal(datagram)
	for _, m := range s.members {
		m.expect(t, "among many members", sealed, ibfproto.Accept)
	}

	s = newSite(t, 1)
	group := group4.Addr()
	for range MaxStreams {
		group = group.Next()
		sealed = s.sealQuietly(testpacket.UDP(source4, netip.AddrPortFrom(group, 1), nil))
	}
	s.flood()
	s.members[0].expect(t, "among many groups", sealed, ibfproto.Accept)
	flow, _ := ibfproto.ParseFlow(datagram)
	if drop := s.sealer.Seal(make([]byte, len(datagram)+Overhead), datagram, &flow, s.plan, s.now); drop != drops.SealLimit {
		t.Errorf("past the limit: %q", drop)
	}
}

func TestWaitingIsBoundedAndKeepsTheOrder(t *testing.T) {
	var w Waiting
	now, big := time.Unix(1e9, 0), netstack.Frame{Packet: make([]byte, 1<<16)}
	for w.Add(9, 0, big, now) {
		if w.bytes > maxWaitingBytes/2+2*len(big.Packet) {
			t.Fatal("one origin takes all the room")
		}
	}
	for i := range byte(4) {
		w.Add(1, uint32(i%2), netstack.Frame{Packet: []byte{i}}, now.Add(MaxWait))
	}
	if got := w.Release(1, func(serial uint32) bool { return serial == 1 }); len(got) != 2 || got[0].Packet[0] != 1 || got[1].Packet[0] != 3 {
		t.Errorf("released %v", got)
	}
	if w.Expire(now.Add(MaxWait + 1)); len(w.origins) != 1 || w.bytes != 2*(1+waiterBytes) {
		t.Errorf("%d bytes are left", w.bytes)
	}
}

func FuzzOpen(f *testing.F) {
	s := newSite(f, 1)
	f.Add(s.seal(datagram), s.flooded[0].Body)
	f.Fuzz(func(t *testing.T, packet, page []byte) {
		m := s.members[0]
		m.Read(&linkstate.Gateway{Run: originRun, Secret: m.gateway.Secret}, linkstate.Page{Body: page}, s.now)
		packet = slices.Clone(packet)
		if _, sound := ibfproto.ParseFlow(packet); sound && IsSealed(packet) && m.Check(originRun, packet) == ibfproto.Accept && !bytes.Equal(packet[OpenedOffset:len(packet)-tagLen], datagram) {
			t.Fatalf("%x was never sealed", packet)
		}
	})
}

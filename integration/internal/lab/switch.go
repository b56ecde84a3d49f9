package lab

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// Switch is an underlay with no multicast, and with a line of its own from each host to each other.
// Hosts have TAP devices with no offloads, so each frame is one that a wire would carry.
// ARP and neighbour discovery pass at once and uncounted, whatever the line and the filters do.
type Switch struct {
	lab   *Lab
	alarm alarm

	mu       sync.Mutex // also runs one filter at a time
	ports    []*port
	lines    map[direction]*line
	filters  []*FrameFilter
	underWay timetable

	releasedMu sync.Mutex // apart, so that a filter can release
	released   []*Frame
}

type direction struct{ from, to *Host }

type line struct {
	model      *testline.Line
	conditions testline.Conditions
	outages    int
	counts     Counts
}

// Frame is an IP packet from one host to another.
type Frame struct {
	Packet
	From, To *Host

	ethernet []byte // ends in the packet's Bytes
	exit     *port
}

// FrameFilter sees a frame before its line does, may change its bytes in place, and reports whether
// it goes on. It may keep one that it stops, for Release. It must call nothing else of the switch.
type FrameFilter func(*Frame) (pass bool)

// Counts is what one host has offered to another, and how much of that was delivered.
type Counts struct{ Offered, Delivered Traffic }

// Traffic counts bytes as a line's rate does: from the IP header on.
type Traffic struct{ Frames, Bytes int }

// Since returns what was added to earlier counts.
func (c Counts) Since(earlier Counts) Counts {
	minus := func(a, b Traffic) Traffic { return Traffic{a.Frames - b.Frames, a.Bytes - b.Bytes} }
	return Counts{minus(c.Offered, earlier.Offered), minus(c.Delivered, earlier.Delivered)}
}

func (t *Traffic) add(f *Frame) { t.Frames, t.Bytes = t.Frames+1, t.Bytes+len(f.Bytes) }

// Switch returns a new switch, whose lines are perfect.
func (l *Lab) Switch() *Switch {
	l.TB.Helper()
	s := &Switch{lab: l, lines: map[direction]*line{}}
	s.start()
	return s
}

// Attach gives a host an interface on the switch. A host may have one on each switch.
func (s *Switch) Attach(h *Host, name string, addresses ...string) {
	h.TB.Helper()
	p := openPort(h, name)
	s.mu.Lock()
	s.ports = append(s.ports, p)
	s.mu.Unlock()
	s.alarm.ring()
	p.up(addresses...)
}

// Plug makes the switch the site's underlay.
func (s *Switch) Plug(site *Site) {
	site.TB.Helper()
	s.Attach(site.Host, "eth0", site.Underlay4.String()+"/24", site.Underlay6.String()+"/64")
}

// Shape changes one direction. Frames under way keep their times.
func (s *Switch) Shape(from, to *Host, conditions testline.Conditions) {
	s.change(from, to, func(l *line) { l.conditions = conditions })
}

// ShapeBoth changes both directions. Each has its own queue and its own losses.
func (s *Switch) ShapeBoth(a, b *Host, conditions testline.Conditions) {
	s.Shape(a, b, conditions)
	s.Shape(b, a, conditions)
}

// Cut loses all that one host sends to another, until heal is called. The line keeps its conditions.
func (s *Switch) Cut(from, to *Host) (heal func()) {
	s.change(from, to, func(l *line) { l.outages++ })
	return sync.OnceFunc(func() { s.change(from, to, func(l *line) { l.outages-- }) })
}

// CutBoth is Cut in both directions.
func (s *Switch) CutBoth(a, b *Host) (heal func()) {
	there, back := s.Cut(a, b), s.Cut(b, a)
	return func() { there(); back() }
}

// Counts returns those of one direction. A frame that a filter stops was offered too.
func (s *Switch) Counts(from, to *Host) Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.line(from, to).counts
}

// AddFilter applies the filter until remove is called. After that it is not running,
// so what it has collected can be read.
func (s *Switch) AddFilter(filter FrameFilter) (remove func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.filters = append(s.filters, &filter)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.filters = slices.DeleteFunc(s.filters, func(other *FrameFilter) bool { return other == &filter })
	}
}

// Release puts a frame that a filter has seen on its line, with no more filtering.
// Called from a filter, it puts it right behind the frame at hand.
func (s *Switch) Release(f *Frame) {
	s.releasedMu.Lock()
	s.released = append(s.released, f)
	s.releasedMu.Unlock()
	s.alarm.ring()
}

func (s *Switch) change(from, to *Host, change func(*line)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s.line(from, to))
}

// The methods below need mu.

func (s *Switch) line(from, to *Host) *line {
	l := s.lines[direction{from, to}]
	if l == nil {
		l = &line{model: testline.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))}
		s.lines[direction{from, to}] = l
	}
	return l
}

// accept borrows a frame that a host has sent.
func (s *Switch) accept(entry *port, ethernet []byte) {
	destination := header.Ethernet(ethernet).DestinationAddress()
	if findsNeighbours(ethernet) {
		for _, p := range s.ports {
			if p != entry && (p.address == destination || header.IsMulticastEthernetAddress(destination)) {
				p.write(ethernet)
			}
		}
		return
	}
	exit := slices.IndexFunc(s.ports, func(p *port) bool { return p.address == destination })
	if exit < 0 {
		return
	}
	f := &Frame{From: entry.host, To: s.ports[exit].host, ethernet: slices.Clone(ethernet), exit: s.ports[exit]}
	f.Bytes = f.ethernet[header.EthernetMinimumSize:]
	f.Flow, _ = ibfproto.ParseFlow(f.Bytes) // a wire carries what it cannot read, too
	s.line(f.From, f.To).counts.Offered.add(f)
	if !slices.ContainsFunc(s.filters, func(passes *FrameFilter) bool { return !(*passes)(f) }) {
		s.carry(f)
	}
	s.carryReleased()
}

func findsNeighbours(frame header.Ethernet) bool {
	if frame.Type() != header.IPv6ProtocolNumber {
		return frame.Type() == header.ARPProtocolNumber
	}
	ip := header.IPv6(frame[header.EthernetMinimumSize:])
	if len(ip) <= header.IPv6MinimumSize || ip.NextHeader() != uint8(header.ICMPv6ProtocolNumber) {
		return false
	}
	kind := header.ICMPv6(ip[header.IPv6MinimumSize:]).Type()
	return kind == header.ICMPv6NeighborSolicit || kind == header.ICMPv6NeighborAdvert
}

func (s *Switch) carry(f *Frame) {
	l := s.line(f.From, f.To)
	l.model.Conditions = l.conditions
	l.model.Cut = l.conditions.Cut || l.outages > 0
	if passage := l.model.Carry(time.Now(), len(f.Bytes)); passage.Fate == testline.Delivered {
		s.underWay.add(f, passage.Arrives)
	}
}

func (s *Switch) carryReleased() {
	s.releasedMu.Lock()
	defer s.releasedMu.Unlock()
	for _, f := range s.released {
		s.carry(f)
	}
	s.released = nil
}

func (s *Switch) deliverDue() {
	for _, due := range s.underWay.takeDue(time.Now()) {
		if f := due.frame; f.exit.write(f.ethernet) {
			s.line(f.From, f.To).counts.Delivered.add(f)
		}
	}
}

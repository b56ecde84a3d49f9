package gateway

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/envelope"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

var seeds = flag.Int("seeds", 200, "how many seeds TestSimulation runs")

// TestSimulation runs whole gateways through random joins, leaves, cuts, delays, loss, full lines and restarts.
// A seed fixes the network, the events and their times; -run 'TestSimulation/seed=17$' replays one.
// Keys, redial jitter, and the order of what happens in one instant are drawn afresh.
func TestSimulation(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			inWorld(t, func(w *world) {
				s := newSimulation(w, uint64(seed))
				for range 25 {
					s.disturb()
					s.sendFromAnywhere()
					time.Sleep(time.Duration(s.random.IntN(600)) * time.Millisecond)
					s.checkSafety()
				}
				s.checkExactness()
			})
		})
	}
}

var simulatedGroups = []netip.AddrPort{testGroup, netip.MustParseAddrPort("239.4.5.6:5000")}

type simulation struct {
	*world
	random *rand.Rand
	links  [][2]*node
	cut    map[[2]*node]bool
	sent   int

	mu        sync.Mutex
	members   map[seat]*member // the test's own goroutine reads it without the lock
	unwanted  map[*node]uint64
	crossings map[string]int // links crossed by each datagram, which is its own payload
	// underWay holds what has entered a link and has not left it, in order.
	underWay map[passage][]string
}

// passage is one flow on one direction of a link.
type passage struct {
	from, to ibfproto.GatewayID
	flow     ibfproto.Flow
}

type seat struct {
	node  *node
	group netip.AddrPort
}

func newSimulation(w *world, seed uint64) *simulation {
	s := &simulation{world: w, random: rand.New(rand.NewPCG(seed, 0)), cut: map[[2]*node]bool{}, members: map[seat]*member{}, unwanted: map[*node]uint64{}, crossings: map[string]int{}, underWay: map[passage][]string{}}
	w.network.Seed(seed)
	for i := range 4 + s.random.IntN(4) {
		n := w.add()
		n.config.Trail, n.config.DeleteUsed = s.random.IntN(3) == 0, s.random.IntN(3) == 0
		n.config.KeyPeriod, n.config.LinkKeyPeriod = 2*time.Second, time.Second
		for _, other := range s.random.Perm(i)[:min(i, 1+s.random.IntN(2))] {
			if n.dial(w.nodes[other], 1+s.random.IntN(20)); s.random.IntN(4) == 0 {
				w.nodes[other].dial(n, 1+s.random.IntN(20))
			}
			s.links = append(s.links, [2]*node{n, w.nodes[other]})
		}
	}
	for _, n := range w.nodes {
		s.launch(n)
	}
	return s
}

// launch starts a gateway with a watch on its links and its deliveries.
func (s *simulation) launch(n *node) {
	s.mu.Lock()
	n.extra, s.unwanted[n] = []Option{WithStages(watch{s, n})}, 0
	s.mu.Unlock()
	n.start()
	n.overlay.AddTap(func(frames []netstack.Frame, outbound bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, frame := range frames {
			s.watchLink(ibfproto.IDOf(n.name), frame, outbound)
		}
	})
}

// watchLink sees to it that a link may lose packets, but never reorders or repeats those of a flow.
func (s *simulation) watchLink(self ibfproto.GatewayID, frame netstack.Frame, outbound bool) {
	const ipv4HeaderLen, udpHeaderLen = 20, 8
	if envelope.KindOf(frame.Packet) != envelope.None {
		return // what is inside is watched on its own link
	}
	shim, flow, _ := ibfproto.Parse(frame.Packet)
	payload := string(frame.Packet[ipv4HeaderLen+len(shim)+udpHeaderLen:])
	if outbound {
		way := passage{self, frame.Neighbour, flow}
		s.underWay[way] = append(s.underWay[way], payload)
		s.crossings[payload]++
		return
	}
	way := passage{frame.Neighbour, self, flow}
	i := slices.Index(s.underWay[way], payload)
	if s.underWay[way] = s.underWay[way][i+1:]; i < 0 {
		s.t.Errorf("datagram %s came to %v from %v twice, or out of order", payload, self, frame.Neighbour)
	}
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func (s *simulation) disturb() {
	synctest.Wait()
	n, link, group := pick(s.random, s.nodes), pick(s.random, s.links), pick(s.random, simulatedGroups)
	switch event := s.random.IntN(10); {
	case event < 4 && n.Gateway != nil:
		s.toggleMembership(seat{n, group})
	case event < 6:
		s.cut[link] = !s.cut[link]
		if s.setPath(link[0], link[1], memnet.Path{}); s.cut[link] {
			// One direction, or both.
			s.network.SetPath(link[0].address, link[1].address, memnet.Path{Cut: true})
			s.network.SetPath(link[1].address, link[0].address, memnet.Path{Cut: s.random.IntN(2) == 0})
		}
	case event < 8 && !s.cut[link]:
		s.setPath(link[0], link[1], s.randomPath())
	case n.Gateway == nil:
		s.launch(n)
	case event >= 8:
		s.checkSite(n)
		n.kill()
		for _, group := range simulatedGroups {
			s.forget(seat{n, group})
		}
	}
}

func (s *simulation) randomPath() memnet.Path {
	path := memnet.Path{Delay: time.Duration(s.random.IntN(150)) * ms}
	switch s.random.IntN(4) {
	case 0:
		path.Delay, path.Loss, path.LossRun = path.Delay/4, s.random.Float64()/4, float64(s.random.IntN(4))
	case 1:
		path.Delay, path.Loss, path.Jitter = path.Delay/4, s.random.Float64()/10, time.Duration(s.random.IntN(30))*ms
	case 2: // a burst of ours fills it
		path.Delay, path.Rate, path.Queue, path.QueueInHost = path.Delay/4, 200_000, 2000, s.random.IntN(2) == 0
	}
	return path
}

func (s *simulation) toggleMembership(at seat) {
	if m := s.members[at]; m != nil {
		s.must(m.Close())
		s.forget(at)
		return
	}
	m := at.node.join(at.group)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members[at] = m
}

func (s *simulation) forget(at seat) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.members, at)
}

func (s *simulation) sendFromAnywhere() {
	for range 3 {
		if n, group := pick(s.random, s.nodes), pick(s.random, simulatedGroups); n.Gateway != nil {
			burst := pick(s.random, []int{1, 1, 4, 24})
			n.send(group, s.sent+1, s.sent+1+burst, time.Duration(s.random.IntN(20/burst+1))*ms)
			s.sent += burst
		}
	}
}

// checkSafety is what holds at all times, however much the gateways' views differ.
func (s *simulation) checkSafety() {
	for _, n := range s.nodes {
		s.checkSite(n)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for datagram, crossings := range s.crossings {
		// A tree has fewer links than there are gateways. A stray may add one more on each link.
		if limit := len(s.nodes) + 2*len(s.links); crossings > limit {
			s.t.Fatalf("datagram %s crossed %d links, and may cross %d", datagram, crossings, limit)
		}
	}
}

// checkSite sees to it that the gateway held back each packet that its site had not asked for.
func (s *simulation) checkSite(n *node) {
	if n.Gateway == nil {
		return
	}
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if heldBack := n.Status().Drops["not_member"]; heldBack != s.unwanted[n] {
		s.t.Fatalf("%d packets came for %s while it was no member, and it held back %d", s.unwanted[n], n.name, heldBack)
	}
}

// watch is the last stage of a gateway, and sees what is about to be delivered.
type watch struct {
	*simulation
	node *node
}

func (watch) Name() string { return "watch" }

func (w watch) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	w.mu.Lock()
	if group := netip.AddrPortFrom(packet.Flow.Destination, packet.Flow.DestinationPort); packet.Deliver && w.members[seat{w.node, group}] == nil {
		w.unwanted[w.node]++
	}
	w.mu.Unlock()
	next(packet)
}

// checkExactness lets things settle with the cuts in place, and no other fault. Then each datagram must reach the
// members in its part of the network once, over a tree and no other link.
func (s *simulation) checkExactness() {
	for _, link := range s.links {
		if !s.cut[link] {
			s.setPath(link[0], link[1], memnet.Path{Delay: time.Duration(s.random.IntN(150)) * ms})
		}
	}
	time.Sleep(time.Minute) // outlasts damping and redialling
	for _, origin := range s.nodes {
		for _, group := range simulatedGroups {
			if origin.Gateway != nil {
				s.checkDatagram(origin, group)
			}
		}
	}
	s.checkSafety()
}

func (s *simulation) checkDatagram(origin *node, group netip.AddrPort) {
	s.sent++
	origin.send(group, s.sent, s.sent+1, 1500*time.Millisecond)
	connected := s.connectedTo(origin)
	for at, m := range s.members {
		want := 0
		if at.group == group && slices.Contains(connected, at.node) {
			want = 1
		}
		if got := m.got()[s.sent]; got != want {
			s.t.Fatalf("%s sent to %v, and the member of %v at %s got %d copies, not %d", origin.name, group, at.group, at.node.name, got, want)
		}
	}
	tree := origin.Status().Flows[0].Tree
	s.mu.Lock()
	defer s.mu.Unlock()
	if crossings := s.crossings[fmt.Sprint(s.sent)]; crossings != len(tree) {
		s.t.Fatalf("a datagram from %s crossed %d links, and its tree has %d", origin.name, crossings, len(tree))
	}
	for _, branch := range tree {
		leaf := !slices.ContainsFunc(tree, func(b Branch) bool { return b.From == branch.To })
		joined := slices.ContainsFunc(connected, func(n *node) bool { return n.name == branch.To && s.members[seat{n, group}] != nil })
		if branch.Deliver != joined || leaf && !joined {
			s.t.Fatalf("the tree of %s has %+v, whose membership is %v", origin.name, branch, joined)
		}
	}
}

func (s *simulation) connectedTo(origin *node) []*node {
	connected := []*node{origin}
	for i := 0; i < len(connected); i++ {
		for _, link := range s.links {
			for end, n := range link {
				if far := link[1-end]; n == connected[i] && !s.cut[link] && far.Gateway != nil && !slices.Contains(connected, far) {
					connected = append(connected, far)
				}
			}
		}
	}
	return connected
}

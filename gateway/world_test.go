package gateway

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

var testGroup = netip.MustParseAddrPort("239.1.2.3:5000")

// world is whole gateways on an in-memory network, under a fake clock. A sleep in it takes no
// real time, and ends only when everything that was due has happened.
type world struct {
	t       *testing.T
	network *memnet.Network
	ca      *testpki.CA
	dir     pki.Directory
	nodes   []*node
}

func inWorld(t *testing.T, test func(w *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, network: memnet.New(), ca: testpki.New(t), dir: pki.Directory(t.TempDir())}
		w.must(w.dir.Save(pki.AuthorityName, w.ca.Certificate, w.ca.Key))
		defer func() {
			for _, n := range w.nodes {
				n.kill()
			}
		}()
		test(w)
	})
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// node is a site, whose gateway may be running.
type node struct {
	*Gateway   // nil while it is stopped
	world      *world
	name       string
	address    netip.Addr
	config     Config
	skew       time.Duration // of its wall clock
	extra      []Option
	overriding []Option // applied after the world's own
	log        lockedText
}

func (w *world) add(dials ...*node) *node {
	number := len(w.nodes) + 1
	n := &node{world: w, name: fmt.Sprint("g", number), address: netip.AddrFrom4([4]byte{10, 0, byte(number >> 8), byte(number)})}
	credential := w.ca.Gateway(n.name, fmt.Sprintf("198.18.%d.%d/16", number>>8, number&0xff))
	w.must(w.dir.Save(n.name, credential.Certificate, credential.Key))
	n.config = Config{CA: w.dir.Certificate(pki.AuthorityName), Cert: w.dir.Certificate(n.name), Key: w.dir.Key(n.name), Mode: ModeUserspace}
	for _, other := range dials {
		n.dial(other, 0)
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (n *node) dial(other *node, cost int) {
	n.config.Peers = append(n.config.Peers, Peer{Address: other.address.String(), Cost: cost})
}

func (n *node) start() {
	n.world.t.Helper()
	log, skew := logrus.New(), n.skew
	log.SetOutput(&n.log)
	var err error
	own := append(slices.Clone(n.extra), WithLogger(log), func(o *options) {
		o.transport = n.world.network.Listen(netip.AddrPortFrom(n.address, DefaultPort))
		o.wallClock = func() time.Time { return time.Now().Add(skew) }
	})
	n.Gateway, err = Start(n.config, append(own, n.overriding...)...)
	n.world.must(err)
}

// start starts every gateway, and gives them time to link.
func (w *world) start() {
	w.t.Helper()
	for _, n := range w.nodes {
		n.start()
	}
	time.Sleep(3 * time.Second)
}

// kill stops the gateway without handing its traffic over.
func (n *node) kill() {
	if n.Gateway != nil {
		n.world.must(n.unwind())
		n.Gateway = nil
	}
}

// setPath changes both directions between two sites.
func (w *world) setPath(a, b *node, path memnet.Path) {
	w.network.SetPath(a.address, b.address, path)
	w.network.SetPath(b.address, a.address, path)
}

// crash kills a gateway so that its neighbours hear nothing of it, as when the power fails.
func (n *node) crash() {
	for _, other := range n.world.nodes {
		n.world.setPath(n, other, memnet.Path{Cut: true})
	}
	n.kill()
}

func (n *node) link(other *node) LinkStatus {
	links := n.Status().Links
	if i := slices.IndexFunc(links, func(l LinkStatus) bool { return l.Name == other.name }); i >= 0 {
		return links[i]
	}
	return LinkStatus{}
}

func (n *node) problem(kind string) string {
	for _, problem := range n.Status().Problems {
		if problem.Kind == kind {
			return problem.Message
		}
	}
	return ""
}

// member counts the copies of each numbered datagram that a socket gets.
type member struct {
	net.PacketConn
	mu     sync.Mutex
	copies map[int]int
}

func (n *node) join(group netip.AddrPort) *member {
	n.world.t.Helper()
	conn, err := n.ListenGroup(group)
	n.world.must(err)
	m := &member{PacketConn: conn, copies: map[int]int{}}
	go func() {
		for buffer := make([]byte, 32); ; {
			length, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			number, _ := strconv.Atoi(string(buffer[:length]))
			m.mu.Lock()
			m.copies[number]++
			m.mu.Unlock()
		}
	}()
	return m
}

func (m *member) got() map[int]int {
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.copies)
}

// send sends datagrams with the numbers from first up to end, and pauses after each.
func (n *node) send(group netip.AddrPort, first, end int, pause time.Duration) {
	n.world.t.Helper()
	conn, err := n.ListenPacket(netip.MustParseAddrPort("0.0.0.0:4000"))
	n.world.must(err)
	for number := first; number < end; number++ {
		_, err := conn.WriteTo([]byte(strconv.Itoa(number)), net.UDPAddrFromAddrPort(group))
		n.world.must(err)
		time.Sleep(pause)
	}
	n.world.must(conn.Close())
}

// expectDelivery sends one datagram, which each member must get once.
func (n *node) expectDelivery(number int, members ...*member) {
	n.world.t.Helper()
	n.send(testGroup, number, number+1, time.Second)
	for i, m := range members {
		if copies := m.got()[number]; copies != 1 {
			n.world.t.Fatalf("member %d got %d copies of datagram %d from %s", i, copies, number, n.name)
		}
	}
}

type lockedText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *lockedText) count(part string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), part)
}

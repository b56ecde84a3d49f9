package integration

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// In each test one receiver takes next to nothing, so that a gateway that waited for it would
// wait past the lab's patience. The others must get everything.

// choke lets 500 bytes a second leave an interface, behind a queue of that many packets.
func choke(h *lab.Host, name string, queue uint32) {
	h.TB.Helper()
	const rate, frame = 500, 1300 // any slower, and the kernel's largest bucket holds no frame
	h.Must(h.Netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: h.Link(name).Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate, Buffer: netlink.Xmittime(rate, 2*frame), Limit: queue * frame,
	}))
}

// chokedQueues are one that drops before a socket's send buffer is full, and one that never does.
var chokedQueues = map[string]uint32{"short queue": 10, "long queue": 100_000}

// overfill delivers more than any queue, socket or pipe on the way to a stalled receiver holds.
func overfill(from *lab.Site, receivers ...*lab.Receiver) *lab.Sender {
	from.TB.Helper()
	sender := from.Sender(group4)
	sender.Size = 1200
	sender.Deliver(overfillCount, receivers...)
	return sender
}

const overfillCount = 10_000

// expectDrops waits until the site has counted at least that many.
func expectDrops(site *lab.Site, least uint64, reasons ...string) {
	site.TB.Helper()
	site.Await(fmt.Sprint(site.Name, " counts ", least, " as ", reasons), func() bool {
		var counted uint64
		for _, reason := range reasons {
			counted += site.Drops(reason)
		}
		return counted >= least
	})
}

// newStallLine returns an origin, a gateway in the middle that will have a stalled receiver,
// and one beyond it.
func newStallLine(t *testing.T) (l *lab.Lab, berlin, paris, madrid *lab.Site) {
	l, sites := newLine(t, "berlin", "paris", "madrid")
	return l, sites[0], sites[1], sites[2]
}

func TestASlowLANHoldsUpNobody(t *testing.T) {
	for name, queue := range chokedQueues {
		t.Run(name, func(t *testing.T) {
			l, berlin, paris, madrid := newStallLine(t)
			var hosts []*lab.Host
			for i, n := range []network{lan1, lan2} {
				wires := l.Host(fmt.Sprint("switch", i)).Bridge("br0", false)
				wires.Attach(paris.Host, fmt.Sprint("lan", i), n.addresses(1)...)
				hosts = append(hosts, n.host(wires, 10))
			}
			paris.Set("lan", "[lan0, lan1]")
			l.Start()
			slow, fast := hosts[0].Join("eth0", group4), hosts[1].Join("eth0", group4)
			others := append(join(berlin, group4, paris, madrid), fast)
			probe := berlin.Sender(group4)
			stop := probe.Stream()
			slow.AwaitNumber(probe, 0)
			fast.AwaitNumber(probe, 0)
			stop()

			choke(paris.Host, "lan0", queue)
			slow.AwaitNumber(overfill(berlin, others...), 0)
			expectDrops(paris, overfillCount/3, "device_refused")
			paris.Stop()
		})
	}
}

func TestAStalledCommandHoldsUpNobody(t *testing.T) {
	for reason, args := range map[string][]string{"capture_overflow": {"capture"}, "listener_overflow": {"listen", group4.String()}} {
		t.Run(args[0], func(t *testing.T) {
			l, berlin, paris, madrid := newStallLine(t)
			l.Start()
			others := join(berlin, group4, paris, madrid)
			command := paris.Command(args...)
			l.Await("the command has begun", func() bool { return command.Stderr() != "" })
			command.Signal(unix.SIGSTOP)
			overfill(berlin, others...)
			expectDrops(paris, overfillCount/3, reason)
			paris.Stop()
		})
	}
}

func TestASlowSubscriberHoldsUpNobody(t *testing.T) {
	for name, queue := range chokedQueues {
		t.Run(name, func(t *testing.T) {
			l, berlin, paris, madrid := newStallLine(t)
			wires := l.Host("switch").Bridge("br0", false)
			wires.Attach(paris.Host, "lan0", lan1.addresses(1)...)
			slowAddress, fastAddress := netip.AddrPortFrom(lan1.address4(10), 6000), netip.MustParseAddrPort("127.0.0.1:6000")
			slow, fast := lan1.host(wires, 10).Listen(slowAddress), paris.Listen(fastAddress)
			paris.ListenUDP(group4.Addr(), 6001) // never read; its own kernel counts what it loses
			paris.Set("subscribe", fmt.Sprintf("[{group: %[1]q, to: %[2]q}, {group: %[1]q, to: '127.0.0.1:6001'}, {group: %[1]q, to: %[3]q}]", group4, slowAddress, fastAddress))
			l.Start()
			others := append(join(berlin, group4, paris, madrid), fast)
			probe := berlin.Sender(group4)
			stop := probe.Stream()
			others[0].AwaitNumber(probe, 0)
			slow.AwaitNumber(probe, 0)
			stop()

			choke(paris.Host, "lan0", queue)
			slow.AwaitNumber(overfill(berlin, others...), 0)
			expectDrops(paris, overfillCount/3, "listener_overflow", "bridge_failed")
			paris.Stop()
		})
	}
}

// A subscriber's port is closed until its program starts, and the kernel answers with errors.
func TestASubscriberThatStartsLateMissesNothingFromThenOn(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	late, early := netip.MustParseAddrPort("127.0.0.1:6000"), netip.MustParseAddrPort("127.0.0.1:6001")
	paris.Set("subscribe", fmt.Sprintf("[{group: %[1]q, to: %[2]q}, {group: %[1]q, to: %[3]q}]", group4, late, early))
	l.Start()
	berlin.AwaitMembers(group4.Addr(), paris)
	sender := berlin.Sender(group4)
	sender.Deliver(100, paris.Listen(early))
	sender.Deliver(100, paris.Listen(late))
	if failed := paris.Drops("bridge_failed"); failed > 0 {
		t.Errorf("%d datagrams were not sent", failed)
	}
}

func TestADeviceThatIsDownHoldsUpNobody(t *testing.T) {
	l, berlin, paris, madrid := newStallLine(t)
	local := netip.MustParseAddrPort("127.0.0.1:6000")
	paris.Set("subscribe", fmt.Sprintf("[{group: %q, to: %q}]", group4, local))
	l.Start()
	receivers := join(berlin, group4, paris, madrid)
	probe := berlin.Sender(group4)
	stop := probe.Stream()
	receivers[0].AwaitNumber(probe, 0)
	stop()
	l.Must(paris.Netlink.LinkSetDown(paris.Link("ibf0")))
	overfill(berlin, receivers[1], paris.Listen(local))
	expectDrops(paris, overfillCount, "device_refused")
}

// embed runs a site's gateway in this process. Others must dial it, since only what
// it opens at its start is in the site's namespace.
func embed(site *lab.Site, log logrus.FieldLogger) (g *gateway.Gateway) {
	site.Set("mode", "userspace").WriteConfig()
	config, err := gateway.LoadConfig(site.Config())
	site.Must(err)
	site.Do(func() (err error) {
		g, err = gateway.Start(config, gateway.WithLogger(log))
		return err
	})
	site.TB.Cleanup(func() { site.Must(g.Close()) })
	return g
}

// gate is a log that takes nothing while it is locked.
type gate struct{ sync.Mutex }

func (g *gate) Write(line []byte) (int, error) {
	g.Lock()
	defer g.Unlock()
	return len(line), nil
}

func TestAProgramThatReadsNeitherItsSocketNorItsLogHoldsUpNobody(t *testing.T) {
	l := lab.New(t)
	paris := l.Site("paris")
	berlin, madrid := l.Site("berlin").Dials(paris), l.Site("madrid").Dials(paris)
	local := netip.MustParseAddrPort("127.0.0.1:6000")
	log, output := logrus.New(), new(gate)
	log.SetOutput(output)
	g := embed(paris.Set("subscribe", fmt.Sprintf("[{group: %q, to: %q}]", group4, local)), log)
	output.Lock() // before the links come up, which is logged
	defer output.Unlock()
	_, err := g.ListenGroup(group4)
	l.Must(err)
	berlin.Start()
	madrid.Start()
	beyond := madrid.Join("ibf0", group4)
	berlin.AwaitMembers(group4.Addr(), paris, madrid)
	madrid.AwaitMembers(group4.Addr(), paris, madrid)
	l.Await("every gateway knows both links", func() bool {
		return len(berlin.Status().Gateways) == 3 && len(paris.Status().Gateways) == 3 && len(madrid.Status().Gateways) == 3
	})
	overfill(berlin, beyond, paris.Listen(local))
	expectDrops(paris, overfillCount/2, "listener_overflow")
}

// startWithFullLog runs a gateway whose standard error is a full pipe, and returns the pipe.
func startWithFullLog(site *lab.Site) (pipe int) {
	path := filepath.Join(site.TB.TempDir(), "log")
	site.Must(unix.Mkfifo(path, 0o600))
	pipe, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	site.Must(err)
	site.TB.Cleanup(func() { site.Must(unix.Close(pipe)) })
	site.WriteConfig()
	site.Gateway = site.Host.Start(exec.Command("sh", "-c", `exec "$0" run --config "$1" 2>"$2"`, lab.Binary("ibfgw"), site.Config(), path))
	awaitInPipe(site.Lab, pipe, "gateway started")
	fill(pipe)
	return pipe
}

func fill(pipe int) {
	for err := error(nil); err == nil; {
		_, err = unix.Write(pipe, []byte{'\n'})
	}
}

func awaitInPipe(l *lab.Lab, pipe int, text string) {
	l.TB.Helper()
	var log strings.Builder
	buffer := make([]byte, 1<<16)
	l.Await("the log says "+text, func() bool {
		n, _ := unix.Read(pipe, buffer) // it may be empty
		log.Write(buffer[:max(n, 0)])
		return strings.Contains(log.String(), text)
	})
}

func TestALogThatNobodyReadsHoldsUpNothing(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	pipe := startWithFullLog(berlin)
	l.Start(paris)
	receivers := join(berlin, group4, paris)

	// The goroutine that reads the device finds this problem.
	foreign := berlin.Sender(group4)
	foreign.Conn = berlin.Listen(netip.AddrPortFrom(berlin.Underlay4, 0)).Conn
	foreign.Via("ibf0").Send(1)
	berlin.AwaitProblem("site", "does not cover that address")
	berlin.Sender(group4).Deliver(100, receivers...)
	awaitInPipe(l, pipe, "does not cover that address")

	fill(pipe)
	berlin.Set("groups", "[239.0.0.0/8, 238.0.0.0/8]").WriteConfig()
	berlin.Gateway.Signal(unix.SIGHUP)
	l.Await("the new config is in force", func() bool { return berlin.RoutedTo(netip.MustParseAddr("238.1.1.1")) == "ibf0" })
	berlin.Sender(group4).Deliver(100, receivers...)
	berlin.Stop()
}

//go:build interop

package interop

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestIperfFromAnySource(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "iperf", "iperf")
	l := newLine(t)
	l.Start()
	server := on(l.paris).start("iperf-any-receive")
	l.berlin.AwaitMembers(netip.MustParseAddr("239.1.2.3"), l.paris)
	l.expectWholeIperfRun(server, "iperf-any-send")
}

func TestIperfFromOneSource(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "iperf", "iperf")
	l := newLine(t)
	l.Start()
	group := netip.MustParseAddr("232.1.2.3")
	server := on(l.paris).start("iperf-specific-receive")
	for _, origin := range []*lab.Site{l.berlin, l.frankfurt} {
		origin.AwaitMembers(group, l.paris)
		if sources := origin.Members(group)[0].Include; !slices.Equal(sources, []netip.Addr{l.berlin.Overlay4}) {
			t.Fatalf("%s believes that paris wants the sources %v", origin.Name, sources)
		}
	}

	on(l.frankfurt).run("iperf-specific-send")
	l.Await("frankfurt's gateway has seen its stream", func() bool { return l.frankfurt.Status().FlowCount > 0 })
	if arrivals := l.paris.Arrivals(); arrivals > 0 {
		t.Errorf("%d packets came from a source that paris did not ask for", arrivals)
	}
	l.expectWholeIperfRun(server, "iperf-specific-send")
}

// expectWholeIperfRun runs a client in berlin, and holds the server's report against the client's.
func (l *line) expectWholeIperfRun(server *lab.Process, send string) {
	l.TB.Helper()
	berlin, paris := on(l.berlin), on(l.paris)
	sent := berlin.awaitMatch(berlin.start(send), `Sent (\d+) datagrams`)[0]
	if peer := paris.awaitMatch(server, `connected with (\S+) `)[0]; peer != l.berlin.Overlay4.String() {
		l.TB.Errorf("the server hears %s", peer)
	}
	report := paris.awaitMatch(server, ` ms +(\d+)/ *(\d+) `)
	// The client counts the datagram that ends the run, and the server does not.
	if lost, total := l.number(report[0]), l.number(report[1]); lost != 0 || total == 0 || total != l.number(sent)-1 {
		l.TB.Errorf("the client sent %s datagrams, and the server lost %d of %d", sent, lost, total)
	}
}

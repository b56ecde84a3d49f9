//go:build interop

package interop

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestSSDPBetweenGatewayHosts(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	l.Start()
	l.searchSSDP(on(l.berlin), on(l.paris), "ibf0", l.paris.Overlay4.String())
}

func TestSSDPBetweenLANs(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	laptop, server := l.startWithLANs("lan")
	l.searchSSDP(laptop, server, "eth0", parisLAN+".2")
}

// searchSSDP relies on upnpc's joining no group: it cannot hear the server's announcements,
// so whatever it finds came as a unicast reply.
func (l *line) searchSSDP(client, server *machine, device, address string) {
	lab.NeedProgram(l.TB, "minidlnad", "minidlna")
	lab.NeedProgram(l.TB, "upnpc", "miniupnpc")
	server.write("minidlna.conf", strings.ReplaceAll(recipe(l.TB, "minidlna.conf"), "ibf0", device))
	server.start("ssdp-serve")
	l.berlin.AwaitMembers(netip.MustParseAddr("239.255.255.250"), l.paris)

	description := "http://" + address + ":8200/rootDesc.xml"
	// A search waits for a fixed time, which a server that is still starting may miss.
	l.Await("the search finds "+description+", and reads it", func() bool {
		search := client.start("ssdp-search")
		search.Wait() // it fails, as a media server is no router
		// It says the second only of a device whose description it has fetched.
		return strings.Contains(search.Stdout(), "desc: "+description) && strings.Contains(search.Stdout(), "UPnP device found")
	})
}

//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestAvahiBetweenGatewayHosts(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	l.configure("mdns")
	l.Start()
	berlin := on(l.berlin)
	l.browseMDNS(berlin, on(l.paris), "ibf0")
	want := fmt.Sprintf("paris.local\t%v\nparis.local\t%v\n", l.paris.Overlay4, l.paris.Overlay6)
	if got := berlin.run("mdns-resolve"); got != want {
		t.Errorf("berlin resolves\n%sand not\n%s", got, want)
	}
}

func TestAvahiBetweenLANs(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	laptop, server := l.startWithLANs("lan")
	l.browseMDNS(laptop, server, "eth0")
}

func (l *line) browseMDNS(client, server *machine, device string) {
	server.startAvahi()
	publisher := server.start("mdns-publish")
	publisher.AwaitOutput("Established")
	client.startAvahi()
	for _, group := range []string{"224.0.0.251", "ff02::fb"} {
		l.berlin.AwaitMembers(netip.MustParseAddr(group), l.berlin, l.paris)
		l.paris.AwaitMembers(netip.MustParseAddr(group), l.berlin, l.paris)
	}

	browser := client.start("mdns-browse")
	// Avahi keeps a cache for each family, so each line shows that its own group crossed.
	found := func(event, family string) string {
		return "(?m)^" + regexp.QuoteMeta(event+";"+device+";"+family+`;Printer\032in\032Paris;`)
	}
	for _, family := range []string{"IPv4", "IPv6"} {
		service := client.awaitMatch(browser, found("=", family)+`.*;local;(.*);(.*);631;"note=upstairs"$`)
		if service[0] != server.Name+".local" {
			l.TB.Errorf("over %s, the printer is on %s", family, service[0])
		}
		if !server.hasAddress(device, service[1]) {
			l.TB.Errorf("over %s, the printer is at %s", family, service[1])
		}
	}
}

// hasAddress reports whether an interface has the address.
func (m *machine) hasAddress(device, address string) bool {
	addresses, err := m.Netlink.AddrList(m.Link(device), netlink.FAMILY_ALL)
	m.Must(err)
	return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.String() == address })
}

// systemBus has no service folders, so it can start nothing that the real machine has installed.
const systemBus = `<busconfig>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>`

// startAvahi runs the daemon with its default settings, on a bus of its own.
func (m *machine) startAvahi() {
	lab.NeedProgram(m.TB, "dbus-daemon", "dbus-daemon")
	lab.NeedProgram(m.TB, "avahi-daemon", "avahi-daemon")
	lab.NeedProgram(m.TB, "avahi-browse", "avahi-utils")
	m.write("bus.conf", systemBus)
	m.shell("mkdir /run/dbus; dbus-daemon --config-file=bus.conf --print-address").AwaitOutput("system_bus_socket")
	m.shell("avahi-daemon --file=/dev/null --no-drop-root --no-chroot").AwaitOutput("Server startup complete")
}

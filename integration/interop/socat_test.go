//go:build interop

package interop

import (
	"net/netip"
	"os"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestSocatNamesNoInterfaceBesideADefaultRoute(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "socat", "socat")
	l := newLine(t)
	groups := map[string]netip.Addr{"ipv4": netip.MustParseAddr("239.1.2.3"), "ipv6": netip.MustParseAddr("ff05::1:3")}
	for _, group := range groups {
		if device := l.berlin.RoutedTo(group); device != "eth0" {
			t.Fatalf("with no gateway %v goes to %q, so there is no other route to win against", group, device)
		}
	}
	l.Start()
	for family, group := range groups {
		paris := on(l.paris)
		receiver := paris.start("socat-" + family + "-receive")
		l.berlin.AwaitMembers(group, l.paris)
		on(l.berlin).run("socat-" + family + "-send")
		paris.awaitMatch(receiver, "^hello\n$")
		receiver.Signal(os.Kill) // it holds the port
		receiver.Wait()
	}
}

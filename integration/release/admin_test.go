package release

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// A package upgrade replaces the program while the gateway runs, and so does a roll back.
func TestCommandsReachAGatewayOfTheOtherVersion(t *testing.T) {
	eachWayRound(t, func(t *testing.T, ofCommands, ofGateways version) {
		l := lab.New(t)
		berlin, paris := l.Site("berlin"), l.Site("paris")
		berlin.Dials(paris).Set("trail", "true")
		paris.Dials(berlin)
		berlin.Program, paris.Program = ofGateways.ibfgw, ofGateways.ibfgw
		l.Start()
		berlin.Program, paris.Program = ofCommands.ibfgw, ofCommands.ibfgw

		expect := func(command *lab.Process, want string) {
			t.Helper()
			if code, output := command.Wait(), command.Stdout(); code != 0 || !strings.Contains(output, want) {
				t.Errorf("%v exited with %d, and should say %q in:\n%s", command.Args[1:], code, want, output)
			}
		}
		pcap := filepath.Join(t.TempDir(), "paris.pcapng")
		capture := paris.Command("capture", "--count", "1", "--write", pcap)
		listen := paris.Command("listen", group4.String(), "--source", berlin.Overlay4.String(), "--count", "1")
		capture.AwaitOutput("capturing")
		listen.AwaitOutput("listening on")
		berlin.AwaitMembers(group4.Addr(), paris)
		expect(berlin.Command("send", group4.String(), lab.Marker), "sent 1 datagrams")
		expect(listen, lab.Marker)
		code := capture.Wait()
		if packets, err := os.ReadFile(pcap); code != 0 || !strings.Contains(string(packets), lab.Marker) {
			t.Errorf("capture exited with %d, and its file lacks the datagram: %q, %v", code, packets, err)
		}

		expect(berlin.Command("health"), "ok")
		expect(berlin.Command("status"), "paris")
		expect(berlin.Command("status", "--json"), `"state": "up"`)
		expect(berlin.Command("topology"), "paris")
		expect(berlin.Command("trace"), "paris")
		expect(paris.Command("trace"), "berlin")
		expect(berlin.Command("doctor"), "1 up")
		expect(berlin.Command("rekey"), "generation 1")
	})
}

//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"os/exec"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// SRT and RIST take UDP from loopback at one end, and give it to loopback at the other.
var (
	tunnelEntry = netip.MustParseAddrPort("127.0.0.1:5000")
	tunnelExit  = netip.MustParseAddrPort("127.0.0.1:5002")
)

const (
	tunnelPort   = 9000
	tunnelSecret = "only-for-the-benchmark"
	tunnelBuffer = 200 // milliseconds, which is also ibfgw's default for repair
)

func (c *chain) startTunnelEnd(site *lab.Site, program string, args ...string) {
	c.daemons = append(c.daemons, site.Host.Start(exec.Command(program, args...)))
}

func (c *chain) tunnelFlow() flow {
	return flow{c.first.Sender(tunnelEntry), c.last.Listen(tunnelExit)}
}

func startSRT(c *chain) flow {
	options := fmt.Sprintf("latency=%d&passphrase=%s&pbkeylen=16", tunnelBuffer, tunnelSecret)
	c.startTunnelEnd(c.last, "srt-live-transmit", fmt.Sprintf("srt://:%d?mode=listener&%s", tunnelPort, options), "udp://"+tunnelExit.String())
	c.startTunnelEnd(c.first, "srt-live-transmit", fmt.Sprintf("udp://%v?rcvbuf=%d", tunnelEntry, peerSocketBuffer),
		fmt.Sprintf("srt://%v:%d?%s", c.last.Underlay4, tunnelPort, options))
	return c.tunnelFlow()
}

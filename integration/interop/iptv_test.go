//go:build interop

package interop

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

const channelGroup, channelSource = "232.1.2.3", "203.0.113.7"

func TestIPTVComesFromAProviderWhileAnotherSiteWatches(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "ffmpeg", "ffmpeg")
	l := newLine(t)
	provider := newProvider(l.berlin, "eth2")
	configure(l.berlin, "iptv")
	l.berlin.Claims.Grants = testpki.Prefixes("203.0.113.0/24")
	l.berlin.Certify(l.CA, pki.DefaultLifetime)
	_, viewer := l.startWithLANs("lan")
	provider.headend.run("ffmpeg-clip")
	if provider.isJoined() {
		t.Fatal("berlin has joined a channel that nobody watches")
	}

	recording := viewer.start("iptv-watch")
	l.berlin.AwaitMembers(netip.MustParseAddr(channelGroup), l.paris)
	l.Await("berlin joins the channel", provider.isJoined)
	provider.headend.shell(strings.ReplaceAll(recipe(t, "ffmpeg-send"), "239.1.2.3", channelGroup))
	viewer.finish(recording)
	expectSameFrames(t, provider.headend, viewer)
	l.Await("berlin leaves the channel", func() bool { return !provider.isJoined() })
}

// provider is a snooping switch that queries, and gives its customer only what that has joined.
type provider struct {
	bridge  *lab.Bridge
	headend *machine
}

func newProvider(customer *lab.Site, device string) provider {
	p := provider{bridge: customer.Lab.Host("provider").Bridge("br0", true, "100.64.0.1/24"), headend: newMachine(customer.Lab.Host("headend"))}
	p.bridge.Query(3, time.Minute)
	p.bridge.ConfigurePort(p.bridge.Attach(customer.Host, device, "100.64.0.2/24"), "mcast_flood off mcast_router 0")
	p.bridge.Attach(p.headend.Host, "eth0", channelSource+"/24")
	p.headend.Route("224.0.0.0/4", "eth0", "")
	return p
}

func (p provider) isJoined() bool {
	return strings.Contains(p.bridge.Snooped(), "grp "+channelGroup+" src "+channelSource)
}

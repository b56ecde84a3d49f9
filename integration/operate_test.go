package integration

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

func expectText(tb testing.TB, what, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

func TestStatusTopologyAndTraceDescribeAFlow(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	e.berlin.Set("trail", "true")
	e.Start()
	e.berlin.Sender(group4).Deliver(10, join(e.berlin, group4, e.members...)...)

	expectText(t, "status", e.berlin.Output("status"), "berlin  198.18.0.1/24 fd18::1/64  tun ibf0", "frankfurt  up", "239.1.2.3  madrid, milan, paris", "> 239.1.2.3:5000  10 (")
	var status gateway.Status
	if err := json.Unmarshal([]byte(e.berlin.Output("status", "--json")), &status); err != nil || len(status.Gateways) != 7 || status.Flows[0].Packets != 10 {
		t.Errorf("status --json: %v, %+v", err, status)
	}
	watch := e.berlin.Command("status", "--watch")
	e.Await("--watch shows it twice", func() bool { return strings.Count(watch.Stdout(), "GATEWAY") >= 2 })
	if watch.Signal(os.Interrupt); watch.Wait() != 0 {
		t.Error("--watch failed on an interrupt")
	}
	expectText(t, "topology", e.madrid.Output("topology", "--dot"), "graph overlay {", `"berlin" -- "frankfurt" [label="10"]`, `"warsaw" -- "zurich" [label="30"]`)

	expectText(t, "the origin's trace", e.berlin.Output("trace", "239.1.2.3"), `
berlin
└─ frankfurt
   ├─ paris (delivers)
   │  └─ madrid (delivers)
   └─ zurich
      └─ milan (delivers)
`)
	expectText(t, "the origin's Graphviz", e.berlin.Output("trace", "--dot"), "digraph trace {", `"1/zurich" -> "1/milan"`)
	expectText(t, "milan's trace", e.milan.Output("trace", group4.String()), "berlin > frankfurt > zurich > milan\n")
	expectText(t, "madrid's trace", e.madrid.Output("trace"), "berlin > frankfurt > paris > madrid\n")
	if trace := e.warsaw.Command("trace", "--wait", "0s"); trace.Wait() != 1 || !strings.Contains(trace.Stderr(), "trail: true") {
		t.Errorf("a bystander's trace says %q", trace.Stderr())
	}
	if info, err := os.Stat(filepath.Join(string(e.berlin.Dir), "admin.sock")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the admin socket: %v, %v", info.Mode(), err)
	}
}

func TestTheTrailStopsALoop(t *testing.T) {
	t.Parallel()
	l, frankfurt, paris := newPair(t)
	l.Start()
	member := join(frankfurt, group4, paris)[0]
	mallory := startRogue(frankfurt, paris)
	awaitRogue(frankfurt, paris)
	mallory.deliver("trail", member)
	// Its credential is sound, and its trail shows that it has crossed this link before.
	mallory.act("looped")
	l.Await("the loop is counted", func() bool { return frankfurt.Drops("loop") == 1 })
	if arrivals := paris.Arrivals(); arrivals != 1 {
		t.Errorf("paris got %d packets", arrivals)
	}
}

func TestAReloadLosesNothingAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	l, berlin, paris, milan, madrid := newSquare(t)
	l.Start()
	finish := berlin.Sender(group4).StreamTo(join(berlin, group4, madrid)...)

	extra := netip.MustParseAddrPort("225.1.1.1:5001")
	for _, site := range []*lab.Site{berlin, paris, madrid} {
		site.Certify(l.CA, 1000*time.Hour)
		site.Set("groups", "[239.0.0.0/8, 225.1.1.1]").Set("policy", "{rules: [{action: deny, origin: nobody}]}").Reload()
	}
	milan.Forgets(berlin)
	milan.Dials(paris).Reload()
	l.Converge()
	berlin.Sender(extra).Deliver(10, join(berlin, extra, madrid)...)
	if berlin.RoutedTo(netip.MustParseAddr("232.1.1.1")) != "" || berlin.Status().Fingerprint != pki.FingerprintOf(berlin.Credential.Certificate).String() {
		t.Error("berlin still has its old groups or its old certificate")
	}

	for want, spoil := range map[string]func(){
		`ibfgw.yaml:6: unknown key "gruops"; did you mean "groups"?`: func() { berlin.Set("gruops", "[]") },
		"mtu: it cannot change while the gateway runs":               func() { berlin.Set("mtu", "1300").Set("groups", "[]") },
	} {
		berlin.Unset("gruops").Unset("mtu").Unset("groups")
		spoil()
		berlin.WriteConfig()
		berlin.Gateway.Signal(syscall.SIGHUP)
		berlin.AwaitProblem("reload_failed", want)
	}
	finish()
}

// get asks a site's metrics port.
func get(site *lab.Site, path string) (code int, body string) {
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = site.Try(func() error { conn, err = net.Dial(network, address); return err })
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: dial}, Timeout: lab.Patience}
	response, err := client.Get("http://127.0.0.1:9254" + path)
	site.Must(err)
	text, err := io.ReadAll(response.Body)
	site.Must(err)
	site.Must(response.Body.Close())
	return response.StatusCode, string(text)
}

func readMetric(site *lab.Site, name string) float64 {
	_, metrics := get(site, "/metrics")
	value, err := strconv.ParseFloat(regexp.MustCompile(`(?m)^ibfgw_` + name + ` (.+)$`).FindStringSubmatch(metrics)[1], 64)
	site.Must(err)
	return value
}

func TestMetricsAndProbes(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	paris.Set("metrics", "127.0.0.1:9254").Set("log_format", "json").Start()
	healthy, _ := get(paris, "/healthz")
	if ready, _ := get(paris, "/readyz"); healthy != http.StatusOK || ready != http.StatusServiceUnavailable || paris.Command("health").Wait() != 1 {
		t.Errorf("with no link: /healthz gives %d and /readyz %d", healthy, ready)
	}

	l.Start(berlin)
	paris.Sender(group4).Deliver(7, join(paris, group4, berlin)...)
	if ready, _ := get(paris, "/readyz"); ready != http.StatusOK || paris.Command("health").Wait() != 0 {
		t.Errorf("with a link: /readyz gives %d", ready)
	}
	_, metrics := get(paris, "/metrics")
	expectText(t, "/metrics", metrics, `ibfgw_link_up{peer="berlin"} 1`, `ibfgw_link_packets_total{direction="sent",peer="berlin"} 7`,
		`ibfgw_link_rtt_seconds{peer="berlin"} `, `ibfgw_drops_total{reason="bad_credential"} 0`, `ibfgw_shim_bytes{stat="max"} 24`,
		`ibfgw_filter_fill_ratio{filter="route",stat="mean"} 0.`, "ibfgw_certificate_expiry_timestamp_seconds ",
		"\ngo_goroutines ", "\nibfgw_go_goroutines ", "\nprocess_resident_memory_bytes ", "\nibfgw_process_resident_memory_bytes ")
	if groups := readMetric(paris, "groups"); groups != 1 {
		t.Errorf("%v groups", groups)
	}
	for line := range strings.Lines(metrics) {
		if !regexp.MustCompile(`^(#|ibfgw_|go_|process_)`).MatchString(line) || strings.Contains(line, `"239.`) {
			t.Errorf("stray metric: %s", line)
		}
	}
	for line := range strings.Lines(paris.Gateway.Stderr()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %s", line)
		}
	}
}

func TestSendAndListenWorkInEveryMode(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "tun", "tap", "userspace")
	var listeners []*lab.Process
	for _, site := range sites {
		site.Set("mode", site.Name)
	}
	l.Start()
	for _, site := range sites {
		listeners = append(listeners, site.Command("listen", group6.String(), "--count", "91"))
	}
	for _, site := range sites {
		site.AwaitMembers(group6.Addr(), sites...)
	}
	sites[0].Output("send", group6.String(), "hello")
	for _, listener := range listeners {
		listener.AwaitOutput(`5 bytes: "hello"`)
	}
	for _, site := range sites {
		expectText(t, "send", site.Output("send", group6.String(), "--count", "30", "--rate", "300", "--size", "3000"), "sent 30 datagrams")
	}
	for _, listener := range listeners {
		listener.Wait()
		expectText(t, "listen", listener.Stdout(), "total     91 received, 0 lost (0.00%), 0 duplicates, 0 reordered, ")
	}
	if send := sites[0].Command("send", "225.0.0.1:1"); send.Wait() != 1 || !strings.Contains(send.Stderr(), "add it to groups") {
		t.Errorf("to a group that is not carried: %q", send.Stderr())
	}
}

func TestUserspaceModeBridgesPlainUDP(t *testing.T) {
	t.Parallel()
	l, berlin, rootless := newPair(t)
	rootless.Set("mode", "userspace").Set("publish", `[{listen: "127.0.0.1:6000", group: "[ff05::1:3]:5000"}]`).
		Set("subscribe", `[{group: "232.1.2.3:5000", sources: [198.18.0.1], to: "localhost:6001"}]`)
	before := describeHost(rootless.Host)
	l.Start()
	ssm := netip.MustParseAddrPort("232.1.2.3:5000")
	berlin.AwaitMembers(ssm.Addr(), rootless)
	inward, outward := berlin.Sender(ssm), rootless.Sender(netip.MustParseAddrPort("127.0.0.1:6000"))
	plain, joined := rootless.Listen(netip.MustParseAddrPort("127.0.0.1:6001")), join(rootless, group6, berlin)[0]
	for _, size := range []int{lab.MinSize, 1400, 65_507} {
		inward.Size, outward.Size = size, size
		inward.Deliver(10, plain)
		outward.Deliver(10, joined)
	}
	ping(berlin.Host, rootless.Overlay4)
	if after := describeHost(rootless.Host); len(after) != len(before) {
		t.Errorf("userspace mode changed the host: %v", after)
	}
}

func TestAReloadTurnsOnTheDebugLog(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Start()
	if log := paris.Gateway.Stderr(); strings.Contains(log, "level=debug") {
		t.Fatal("at the default level:", log)
	}
	paris.Set("log_level", "debug").Reload()
	paris.Sender(group4).Deliver(1, join(paris, group4, berlin)...)
	for _, line := range []string{`msg="link seen"`, "members=berlin", `tree="paris>berlin"`} {
		paris.Gateway.AwaitOutput(line)
	}
	berlin.Stop()
	for _, line := range []string{`msg="session closed"`, `msg="dial failed"`, `msg="gateway gone" name=berlin`} {
		paris.Gateway.AwaitOutput(line)
	}
	expectText(t, "status", paris.Output("status"), "LOST LINK", "the gateway is stopping")
}

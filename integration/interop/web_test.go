//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestThePageFollowsThreeGateways(t *testing.T) {
	l := newLine(t)
	l.Start()
	url, stopPage := servePage(l.Lab, "web", "--config", l.berlin.Config())
	b := openBrowser(l.Lab, url)
	b.awaitText("#nodes text", "^berlin,frankfurt,paris$")
	b.awaitText("#links th, #links td", `^frankfurt,udp,[\d.]+ ms,0% → 0%,0% → 0%,`)

	group := netip.MustParseAddrPort("239.1.2.3:5000")
	l.paris.Join("ibf0", group)
	stop := l.berlin.Sender(group).Stream()
	b.awaitText("#streams .value", `^[\d.]+ [kM]?bit/s$`)
	b.do(chromedp.Click(chromedp.CSS("#streams label")))
	b.awaitText("#trees .first title", "^berlin → frankfurt,frankfurt → paris$")
	b.awaitText("#nodes .member text", "^paris$")
	// Each square is "Mx yh8v8h-8z", on a grid of ten pixels and 32 columns.
	const drawnBits = `[...document.querySelector("#shims .set").getAttribute("d").matchAll(/M(\d+) (\d+)/g)].map(([, x, y]) => x / 10 + 32 * y / 10)`
	l.Await("the squares are the route filter's bits", func() bool { return b.evaluate(drawnBits) == setBits(l.berlin.Status().Flows[0].Shims[0].Route.Hex) })
	b.expectLegible(13)
	stop()

	l.frankfurt.Stop()
	b.awaitText("#problems li", "link downfrankfurt.*the gateway is stopping.*ibfgw doctor")
	b.awaitText("#nodes .down text", "^frankfurt$")
	l.berlin.Stop()
	b.awaitText("#outage", "out of date: the gateway is not running")
	l.Start(l.berlin, l.frankfurt)
	b.awaitText("#outage, #nodes text", "^,berlin,frankfurt,paris$")
	stopPage()
	b.awaitText("#outage", "start 'ibfgw web' again")
}

func setBits(hex string) string {
	var set []string
	for bit := range 4 * len(hex) {
		if strings.IndexByte("0123456789abcdef", hex[bit/4])&(8>>(bit%4)) != 0 {
			set = append(set, fmt.Sprint(bit))
		}
	}
	return strings.Join(set, ",")
}

func TestTheDemosPageByKeyboard(t *testing.T) {
	l := lab.New(t)
	url, _ := servePage(l, "demo", "--web")
	b := openBrowser(l, url)
	b.awaitText("#streams .value", `^([\d.]+ [kM]bit/s,?){3}$`)
	b.press(kb.Tab + kb.ArrowDown)
	b.awaitText("#picked-title", "239.1.2.4:5000")
	b.awaitText("#trees .second title", "berlin → ")
	b.awaitText("#trees .first title", "berlin → ")
	b.awaitText("#nodes .member text", "^milan,paris$")
	b.awaitText("#captions text", `loss \d\.\d% → 0%`)
	b.expectLegible(13)

	// The rows have been brought up to date since, and the focus must have stayed.
	facts := b.texts("#facts")
	l.Await("the figures move", func() bool { return b.texts("#facts") != facts })
	b.press(kb.ArrowDown)
	b.awaitText("#nodes .member text", "^madrid,warsaw$")
	b.press(kb.Tab + "z")
	b.awaitText("#about", "^zurich: 2 hops by frankfurt")

	const width = `document.getElementById("graph").viewBox.baseVal.width`
	whole := b.evaluate(width)
	b.press(strings.Repeat(kb.Tab, 4) + "+")
	b.await(width + " < " + whole)
	b.press("0" + kb.Escape)
	b.await(width + " == " + whole + ` && !document.querySelector("#trees g")`)
	if foreign := b.evaluate(`performance.getEntriesByType("resource").map((r) => r.name).filter((name) => !name.startsWith(location.origin))`); foreign != "" {
		t.Error("the page loaded", foreign)
	}
}

// pageOf serves the page from an admin socket that always gives one status.
func pageOf(l *lab.Lab, status gateway.Status) (url string) {
	dir, err := os.MkdirTemp("", "") // a test's own folder is too long for a socket's path
	l.Must(err)
	l.TB.Cleanup(func() { l.Must(os.RemoveAll(dir)) })
	config := filepath.Join(dir, "ibfgw.yaml")
	l.Must(os.WriteFile(config, []byte("{ca: ca.crt, cert: a.crt, key: a.key, admin: admin.sock}"), 0o644))
	listener, err := net.Listen("unix", filepath.Join(dir, "admin.sock"))
	l.Must(err)
	server := httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(status)
	})}}
	server.Start()
	l.TB.Cleanup(server.Close)
	url, _ = servePage(l, "web", "--config", config)
	return url
}

// madeUpStatus has a stream from the first gateway to every fourth, along the shortest paths.
func madeUpStatus(size int, linked func(a, b int) bool) gateway.Status {
	name := func(i int) string { return fmt.Sprint([]string{"ams", "fra", "lon", "nyc", "sfo"}[i%5], "-", i) }
	s := gateway.Status{Certificate: gateway.Certificate{Name: name(0)}, FlowCount: 1}
	for a := range size {
		g := gateway.NodeStatus{Certificate: gateway.Certificate{Name: name(a)}, Neighbours: map[string]int{}}
		for b := range size {
			if a != b && linked(min(a, b), max(a, b)) {
				g.Neighbours[name(b)] = 10
			}
		}
		if g.Neighbours[s.Name] > 0 {
			s.Links = append(s.Links, gateway.LinkStatus{Name: g.Name, State: "up", Version: "1", Carrier: "udp", RoundTripMS: 20, Cost: 10})
		}
		s.Gateways = append(s.Gateways, g)
	}
	flow := gateway.FlowStatus{FlowID: gateway.FlowID{Source: netip.MustParseAddrPort("198.18.0.1:9"), Destination: netip.MustParseAddrPort("239.1.2.3:5000")}}
	for child, needed := size-1, map[int]bool{}; child > 0; child-- {
		parent := 0
		for !linked(parent, child) {
			parent++
		}
		if child%4 == 0 || needed[child] {
			needed[parent], flow.Tree = true, append(flow.Tree, gateway.Branch{From: name(parent), To: name(child), Deliver: child%4 == 0})
		}
	}
	s.Flows = append(s.Flows, flow)
	return s
}

func TestThePageIsLegibleWith200Gateways(t *testing.T) {
	for shape, linked := range map[string]func(a, b int) bool{
		"regions": func(a, b int) bool { return a == (b-1)/4 || a < 21 && b == a+1 },
		"mesh":    func(int, int) bool { return true },
	} {
		t.Run(shape, func(t *testing.T) {
			l := lab.New(t)
			b := openBrowser(l, pageOf(l, madeUpStatus(200, linked)))
			b.press(kb.Tab + " ")
			b.await(`document.querySelectorAll("#nodes g").length == 200 && document.querySelectorAll("#nodes .member").length == 49`)
			b.expectLegible(9)
		})
	}
}

func TestWhatPeersAndHostsSayIsShownAsText(t *testing.T) {
	const markup = `<img src=x onerror="document.title='ran'"></td><script>document.title='ran'</script>`
	s := madeUpStatus(3, func(a, _ int) bool { return a == 0 })
	s.Gateways[1].Name, s.Gateways[2].Version, s.Links[0].Name, s.Links[1].Carrier, s.Flows[0].Error = markup, markup, markup, markup, markup
	s.Problems = []gateway.Problem{{Kind: "site", Subject: markup, Message: markup, Since: time.Now()}}
	s.LostLinks = []gateway.LostLink{{Name: "rome", Reason: markup, Since: time.Now()}}
	l := lab.New(t)
	b := openBrowser(l, pageOf(l, s))
	b.do(chromedp.Click(chromedp.CSS("#streams label")))
	for _, selector := range []string{"#problems bdi", "#links th", "#links td", "#nodes title", "#find option", "#facts li"} {
		b.awaitText(selector, regexp.QuoteMeta(markup))
	}
	if made := b.evaluate(`[document.querySelectorAll("body img, body script").length, document.title == "ran"]`); made != "0,false" {
		t.Error("elements made, and whether a script ran:", made)
	}
	b.expectLegible(12)
	b.await(`document.getElementById("problems").getBoundingClientRect().bottom <= document.querySelector("main").getBoundingClientRect().top`)
}

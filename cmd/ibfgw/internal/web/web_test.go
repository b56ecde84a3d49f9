package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/ibfgw/ibfgw/gateway"
)

func TestOnlyOurOwnNamesAreAnsweredAndOnlyToRead(t *testing.T) {
	listener, err := Listen("0")
	if err != nil || listener.Exposed() {
		t.Fatalf("a port alone is not on loopback: %v", err)
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() {
		served <- listener.Serve(ctx, func(context.Context) (gateway.Status, error) { return line("berlin", "paris"), nil })
	}()
	for text, want := range map[string]int{
		"GET / 127.0.0.1:9255": 200, "GET /view localhost:1": 200, "HEAD /main.js [::1]:9255": 200, "GET /view LOCALHOST": 200,
		"GET / evil.example": 403, "GET /view evil.example:9255": 403, "GET /view 127.0.0.1.evil.example": 403,
		"GET /view localhost.evil.example": 403, "GET /view 192.0.2.1": 403, "GET /view 0.0.0.0:9255": 403, "GET /view :9255": 403,
		"POST /view localhost": 405, "POST /rekey localhost": 405, "GET /capture localhost": 404,
	} {
		words := strings.Fields(text)
		request, _ := http.NewRequestWithContext(ctx, words[0], listener.URL()+words[1][1:], nil)
		request.Host = words[2]
		response, err := new(http.Transport).RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		if _ = response.Body.Close(); response.StatusCode != want || !strings.HasPrefix(response.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s gives %d with %v", text, response.StatusCode, response.Header)
		}
	}
	if stop(); <-served != nil {
		t.Error("an interrupt is a failure")
	}
}

// line is the status of the first gateway of a line.
func line(names ...string) gateway.Status {
	s := gateway.Status{Certificate: gateway.Certificate{Name: names[0]}}
	for i, name := range names {
		g := gateway.NodeStatus{Certificate: gateway.Certificate{Name: name}, Hops: i, Neighbours: map[string]int{}}
		if i > 0 {
			g.Neighbours[names[i-1]], s.Gateways[i-1].Neighbours[name] = 10, 10
		}
		s.Gateways = append(s.Gateways, g)
	}
	return s
}

func TestRatesComeFromTwoLooks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		status, asked := line("berlin"), 0
		var failure error
		w := watcher{source: func(context.Context) (gateway.Status, error) { asked++; return status, failure }}
		expect := func(after time.Duration, packets uint64, want string) {
			t.Helper()
			time.Sleep(after)
			status.Flows = []gateway.FlowStatus{{FlowID: gateway.FlowID{Destination: netip.MustParseAddrPort("239.1.2.3:5000")}, Packets: packets, Bytes: 1000 * packets}}
			if s, err := w.look(t.Context()); err != nil || s.streams().Items[0].Value != want {
				t.Errorf("at %d packets: %+v, %v; want %s", packets, s.streams().Items, err, want)
			}
		}
		expect(0, 100, "…")
		expect(2*time.Second, 400, "1.2 Mbit/s")
		if expect(time.Millisecond, 400, "1.2 Mbit/s"); asked != 2 {
			t.Error("a second browser made the gateway work")
		}
		expect(time.Second, 400, "idle")
		expect(time.Second, 3, "…") // the flow was forgotten, and began anew
		expect(time.Hour, 9000, "…")

		time.Sleep(time.Second)
		failure = errors.New("stopped")
		if _, err := w.look(t.Context()); err == nil {
			t.Error("an old status passed for the present one")
		}
	})
}

func TestNothingMovesWhenAGatewayIsLost(t *testing.T) {
	var p places
	before := p.draw(line("berlin", "paris", "rome"))
	alone := line("berlin")
	alone.LostLinks = []gateway.LostLink{{Name: "paris", Reason: "it stopped"}}
	after := p.draw(alone)
	lost := before.Nodes[1]
	lost.About, lost.Health = "out of reach: it stopped", down
	if diff := cmp.Diff(lost, after.Nodes[1]) + cmp.Diff([][3]int{{0, 1, 0}}, after.Edges); diff != "" {
		t.Error(diff)
	}
	if grown := p.draw(line("berlin", "paris", "rome", "oslo")); grown.Nodes[1].Name != "oslo" || grown.Nodes[1].X == 0 {
		t.Errorf("a newcomer has no place: %+v", grown.Nodes)
	}
}

func TestOfAHugeOverlayTheNearestAreDrawn(t *testing.T) {
	names := make([]string, 2*maxDrawn)
	for i := range names {
		names[i] = fmt.Sprint("g", len(names)-i)
	}
	g := graphOf(line(names...))
	if len(g.Nodes) != maxDrawn || len(g.Edges) != maxDrawn-1 || g.Nodes[0].Name != names[0] || g.Note != "The nearest 500 of 1000 gateways." {
		t.Errorf("%d nodes from %s, %d edges, and the note %q", len(g.Nodes), g.Nodes[0].Name, len(g.Edges), g.Note)
	}
}

func TestLinksComeWorstFirstAndHideNoLoss(t *testing.T) {
	s := snapshot{taken: time.Now(), Status: gateway.Status{
		Links: []gateway.LinkStatus{
			{Name: "old", State: "up", RoundTripMS: 1, Cost: 10},
			{Name: "hotel", State: "up", Version: "2", Carrier: "tcp", RoundTripMS: 20.25, SentLoss: 0.031, SentLossAfterRepair: 0.0001, Resends: 1200, Cost: 50},
			{Address: "192.0.2.9:4254", State: "dialling"},
		},
		LostLinks: []gateway.LostLink{{Name: "rome", Since: time.Now().Add(-150 * time.Second)}},
	}}
	var got []string
	for _, l := range s.links() {
		got = append(got, fmt.Sprint(l.Name, " (", l.Health, ") ", strings.Join(l.Cells, "|")))
	}
	if diff := cmp.Diff([]string{
		"192.0.2.9:4254 (down) dialling", "rome (down) down for 2 minutes",
		"hotel (troubled) tcp|20.2 ms|3.1% → <0.1%|0% → 0%|1,200|50", "old () udp|1.0 ms|unknown|unknown|0|10",
	}, got); diff != "" {
		t.Error(diff)
	}
}

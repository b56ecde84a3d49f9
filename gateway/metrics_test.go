package gateway

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

// expectLinkUp compares the series of ibfgw_link_up for a neighbour. An empty value means none.
func (n *node) expectLinkUp(when string, other *node, want string) {
	n.world.t.Helper()
	response := httptest.NewRecorder()
	n.metricsHandler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	var got string
	if match := regexp.MustCompile(`ibfgw_link_up\{peer="` + other.name + `"\} (.*)`).FindStringSubmatch(response.Body.String()); match != nil {
		got = match[1]
	}
	if got != want || response.Code != http.StatusOK {
		n.world.t.Errorf("%s, %s has link_up %q for %s, and not %q (HTTP %d)", when, n.name, got, other.name, want, response.Code)
	}
}

func TestALostLinkIsZeroAtBothEnds(t *testing.T) {
	for name, end := range map[string]func(*node){"crash": (*node).crash, "stop": (*node).kill} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				called := w.add()
				middle := w.add(called)
				caller := w.add(middle)
				w.start()
				called.expectLinkUp("at first", middle, "1")
				end(middle)
				for _, wait := range []time.Duration{2 * time.Second, 10 * time.Second, 3 * time.Minute} {
					time.Sleep(wait)
					called.expectLinkUp("after "+wait.String(), middle, "0")
					caller.expectLinkUp("after "+wait.String(), middle, "0")
				}
				if lost := called.Status().LostLinks; len(lost) != 1 || lost[0].Name != middle.name || lost[0].Reason == "" {
					t.Errorf("status has %+v", lost)
				}

				w.setPath(middle, called, memnet.Path{})
				middle.start()
				time.Sleep(3 * time.Second)
				if called.expectLinkUp("after its return", middle, "1"); len(called.Status().LostLinks) > 0 {
					t.Error("the link is up, and listed as lost")
				}
			})
		})
	}
}

func TestAPeerTakenOutOfTheConfigIsNotMissed(t *testing.T) {
	inWorld(t, func(w *world) {
		running, dead := w.add(), w.add()
		caller := w.add(running, dead)
		w.start()
		dead.kill()
		time.Sleep(time.Second)
		caller.expectLinkUp("before the reload", dead, "0")
		caller.config.Peers = nil
		w.must(caller.Reload(caller.config))
		time.Sleep(time.Minute)
		caller.expectLinkUp("after it", dead, "")
		caller.expectLinkUp("after it", running, "")
		running.expectLinkUp("after it", caller, "")
	})
}

package deploy

import (
	"slices"
	"strings"
	"testing"
)

func TestReplicasFindEachOtherByOneName(t *testing.T) {
	t.Parallel()
	c := newCluster(t)

	t.Log("a pod alone does not take itself for a peer, and is ready")
	c.add("ibfgw-0")
	c.apply()
	c.awaitLinks("ibfgw-0")
	for _, probe := range []probe{c.sidecar.Startup, c.sidecar.Liveness, c.sidecar.Readiness} {
		c.awaitProbe("ibfgw-0", probe, "200")
	}

	t.Log("two come; the last can resolve nobody, so it is linked only if the others look again")
	c.add("ibfgw-1")
	c.add("ibfgw-2", "CLUSTER_DOMAIN=elsewhere.invalid")
	c.apply()
	c.awaitLinks("ibfgw-0", "ibfgw-1", "ibfgw-2")
	c.awaitLinks("ibfgw-1", "ibfgw-0", "ibfgw-2")
	c.awaitStream("ibfgw-0", "ibfgw-1", "ibfgw-2")
	c.awaitProbe("ibfgw-2", c.sidecar.Readiness, "200")

	t.Log("one goes, and is no longer dialled")
	c.evict("ibfgw-1")
	c.awaitLinks("ibfgw-0", "ibfgw-2")
	c.awaitStream("ibfgw-2", "ibfgw-0")

	t.Log("a pod that has no link and cannot resolve its peers is alive, but not ready")
	c.evict("ibfgw-0")
	c.awaitProbe("ibfgw-2", c.sidecar.Readiness, "503")
	c.awaitProbe("ibfgw-2", c.sidecar.Liveness, "200")

	t.Log("one comes back")
	c.add("ibfgw-1")
	c.apply()
	c.awaitStream("ibfgw-2", "ibfgw-1")
}

// awaitLinks waits until the pod has a link up with exactly these, and dials nobody else.
func (c *cluster) awaitLinks(pod string, peers ...string) {
	c.t.Helper()
	c.await(pod+" is linked with exactly ["+strings.Join(peers, " ")+"]", func() bool {
		status := c.status(pod + "-gateway")
		var up []string
		for _, link := range status.Links {
			if link.State != "up" {
				return false
			}
			up = append(up, link.Name)
		}
		slices.Sort(up)
		return status.Name == pod && slices.Equal(up, peers)
	})
}

func (c *cluster) awaitProbe(pod string, p probe, code string) {
	c.t.Helper()
	c.await(p.url(pod)+" answers "+code, func() bool { return c.succeeds(pod+"-gateway", "/probe", p.url(pod), code) })
}

//go:build interop

// Package interop runs real programs, unmodified, across gateways in network namespaces.
// The configs and commands come from docs/recipes.md, so that the page cannot go stale.
package interop

import (
	"log"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestMain(m *testing.M) {
	// Debian keeps daemons off an ordinary user's path.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"); err != nil {
		log.Fatal(err)
	}
	lab.MainAfter(m, fetchKernel)
}

// line is the overlay of the recipes: berlin ─ frankfurt ─ paris.
type line struct {
	*lab.Lab
	berlin, frankfurt, paris *lab.Site
}

// The first three bytes of each end's LAN.
const berlinLAN, parisLAN = "10.1.0", "10.3.0"

// newLine returns sites that are not started.
func newLine(t *testing.T) *line {
	l := &line{Lab: lab.New(t)}
	l.berlin = l.Site("berlin", berlinLAN+".0/24")
	l.frankfurt = l.Site("frankfurt").Dials(l.berlin)
	l.paris = l.Site("paris", parisLAN+".0/24").Dials(l.frankfurt)
	for _, site := range []*lab.Site{l.berlin, l.frankfurt, l.paris} {
		// These lead to the lab's own Internet, which has no multicast.
		site.Route("0.0.0.0/0", "eth0", "192.0.2.254")
		site.Route("::/0", "eth0", "2001:db8::ffff")
	}
	// That Internet is part of this process, which a busy machine can pause for longer than the default.
	l.Set("link_timeout", "10s")
	return l
}

// configure gives both ends the settings of a recipe.
func (l *line) configure(name string) {
	configure(l.berlin, name)
	configure(l.paris, name)
}

// configure gives a site the settings of a recipe, which has one on each line.
func configure(site *lab.Site, name string) {
	for setting := range strings.Lines(recipe(site.TB, name)) {
		key, value, _ := strings.Cut(strings.TrimSpace(setting), ": ")
		site.Set(key, value)
	}
}

// startWithLANs starts the gateways, with the settings of a recipe and a host behind each end.
func (l *line) startWithLANs(settings string) (laptop, server *machine) {
	lab.NeedProgram(l.TB, "sysctl", "procps")
	l.configure(settings)
	laptop, server = addLAN(l.berlin, berlinLAN, "laptop"), addLAN(l.paris, parisLAN, "server")
	l.Start()
	for site, remote := range map[*lab.Site]string{l.berlin: parisLAN, l.paris: berlinLAN} {
		l.Await(site.Name+" serves its LAN, and routes to the other", func() bool {
			return site.Status().LANs[0].Forwarder == site.Name && site.RoutedTo(netip.MustParseAddr(remote+".2")) == "ibf0"
		})
	}
	return laptop, server
}

func addLAN(site *lab.Site, network, name string) *machine {
	host, bridge := site.Lab.Host(name), site.Lab.Host(site.Name+"-switch").Bridge("br0", false)
	bridge.Attach(site.Host, "eth1", network+".1/24")
	bridge.Attach(host, "eth0", network+".2/24")
	host.Route("0.0.0.0/0", "eth0", network+".1")
	on(site).run("lan-forward")
	return newMachine(host)
}

// number reads a count that a program has printed.
func (l *line) number(text string) int {
	l.TB.Helper()
	n, err := strconv.Atoi(text)
	l.Must(err)
	return n
}

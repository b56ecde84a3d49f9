//go:build interop

package interop

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestCycloneDDSFindsPeersAndExchangesLargeSamples(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "ddsperf", "cyclonedds-tools")
	l := newLine(t)
	l.Start()
	start := func(site *lab.Site, name string) *lab.Process {
		m := on(site)
		m.write("cyclonedds.xml", recipe(t, "cyclonedds.xml"))
		return m.start(name)
	}
	// With one subscriber, Cyclone would send the samples by unicast.
	subscribers := []*lab.Process{start(l.paris, "dds-subscribe"), start(l.frankfurt, "dds-subscribe")}
	start(l.berlin, "dds-publish")

	const sampleSize, samples = 200 << 10, 30
	progress := regexp.MustCompile(`size ` + strconv.Itoa(sampleSize) + ` total (\d+) lost (\d+) `)
	for _, subscriber := range subscribers {
		subscriber.AwaitOutput("participant berlin:")
		l.Await("a subscriber has enough samples", func() (enough bool) {
			for _, report := range progress.FindAllStringSubmatch(subscriber.Stdout(), -1) {
				if report[2] != "0" {
					t.Fatalf("a subscriber reports %s", report[0])
				}
				enough = l.number(report[1]) >= samples
			}
			return enough
		})
	}
	var multicast uint64
	for _, flow := range l.berlin.Status().Flows {
		if flow.Destination.Addr().IsMulticast() {
			multicast += flow.Bytes
		}
	}
	if multicast < samples/2*sampleSize {
		t.Errorf("only %d bytes left berlin by multicast", multicast)
	}
}

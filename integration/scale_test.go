// Under the race detector, forty gateways take most of a minute of processor time just to converge.
//go:build !race

package integration

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

// backbone returns the links of the network in IBFGW_TOPOLOGY, or else of one with the size and
// density of the Géant backbone of 2012: 40 gateways and 61 links.
func backbone(t *testing.T, random *rand.Rand) (gateways int, links [][2]int) {
	if path := os.Getenv("IBFGW_TOPOLOGY"); path != "" {
		topology, err := topofile.Read(path)
		if err != nil {
			t.Fatal(err)
		}
		for from, edges := range topology.Graph {
			for _, edge := range edges {
				if from > edge.To {
					links = append(links, [2]int{from, edge.To})
				}
			}
		}
		return len(topology.Graph), links
	}
	for i := 1; i < 40; i++ {
		links = append(links, [2]int{i, random.IntN(i)})
	}
	for len(links) < 61 {
		if a, b := random.IntN(40), random.IntN(40); a > b && !slices.Contains(links, [2]int{a, b}) {
			links = append(links, [2]int{a, b})
		}
	}
	return 40, links
}

func TestFortyProcessesDeliverExactly(t *testing.T) {
	l, random := lab.New(t), rand.New(rand.NewPCG(40, 61))
	gateways, links := backbone(t, random)
	for i := range gateways {
		l.Site(fmt.Sprint("g", i))
	}
	sites := l.Sites()
	for _, link := range links {
		sites[link[0]].Dials(sites[link[1]])
	}
	l.Start()

	want := map[string]uint64{}
	for i, size := range []int{8, gateways - 1} {
		shuffled := slices.Clone(sites)
		random.Shuffle(gateways, func(a, b int) { shuffled[a], shuffled[b] = shuffled[b], shuffled[a] })
		origin, members := shuffled[0], shuffled[1:1+size]
		origin.Sender(groups[i]).Deliver(20, join(origin, groups[i], members...)...)
		flow := origin.Status().Flows[0]
		if len(flow.Shims) != 1 {
			t.Fatalf("the tree of %d members was split in %d", size, len(flow.Shims))
		}
		for _, branch := range flow.Tree {
			want[branch.To] += 20
		}
	}
	for _, site := range sites {
		if got := site.Arrivals(); got != want[site.Name] {
			t.Errorf("%s got %d packets, and its place on the trees accounts for %d", site.Name, got, want[site.Name])
		}
	}
}

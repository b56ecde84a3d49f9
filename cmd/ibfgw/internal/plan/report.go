package plan

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

// Report is the result of a plan. Its own Cost is that of the exact encoder.
type Report struct {
	Network   Network `json:"network"`
	Members   int     `json:"members"`
	Runs      int     `json:"runs"`
	Seed      uint64  `json:"seed"`
	TreeLinks float64 `json:"tree_links"`
	Cost
	LIPSIN      Cost `json:"lipsin"`
	InterDomain Cost `json:"inter_domain"`
	BIER        Cost `json:"bier"`
	Copies      Cost `json:"sender_copies"`

	Protection *Protection `json:"protection,omitempty"`
}

// Network describes the part of a topology that was used, and counts what was left out.
type Network struct {
	Gateways      int `json:"gateways"`
	Links         int `json:"links"`
	Disconnected  int `json:"disconnected_nodes"`
	SelfLoops     int `json:"self_loops"`
	ParallelEdges int `json:"parallel_edges"`
}

// Cost is what one scheme did. Integers cover all runs; the rest are means over the runs that
// did not fail, the bytes for one packet. A margin is half of a 95% confidence interval.
type Cost struct {
	Missed          int     `json:"missed"`
	Duplicates      int     `json:"duplicates"`
	Strays          int     `json:"strays"`
	Failed          int     `json:"failed_runs"`
	Links           float64 `json:"links"`
	LinksMargin     float64 `json:"links_ci95"`
	Packets         float64 `json:"packets"`
	ShimBytes       float64 `json:"shim_bytes"`
	ShimMargin      float64 `json:"shim_bytes_ci95"`
	LargestShim     int     `json:"max_shim_bytes"`
	RouteBytes      float64 `json:"route_bytes"`
	CredentialBytes float64 `json:"credential_bytes"`
}

func newReport(topology *topofile.Topology, part graph.Graph, options Options, samples trial.Samples) *Report {
	ends := 0
	for _, edges := range part {
		ends += len(edges)
	}
	return &Report{
		Network: Network{
			Gateways: len(part), Links: ends / 2, Disconnected: len(topology.Graph) - len(part),
			SelfLoops: topology.SelfLoops, ParallelEdges: topology.ParallelEdges,
		},
		Members: options.Members, Runs: options.Runs, Seed: options.Seed, TreeLinks: round(samples[treeLinks].Mean()),
		Cost: exact.cost(samples), LIPSIN: lipsin.cost(samples), InterDomain: interDomain.cost(samples),
		BIER: bier.cost(samples), Copies: copies.cost(samples), Protection: newProtection(options, samples),
	}
}

func (s scheme) cost(samples trial.Samples) Cost {
	total := func(measure string) int { return int(samples[s.of(measure)].Sum) }
	mean := func(measure string) float64 { return round(samples[s.of(measure)].Mean()) }
	margin := func(measure string) float64 { return round(samples[s.of(measure)].Margin()) }
	return Cost{
		Missed: total(missed), Duplicates: total(duplicates), Strays: total(strays), Failed: total(failed),
		Links: mean(links), LinksMargin: margin(links), Packets: mean(packets),
		ShimBytes: mean(shimBytes), ShimMargin: margin(shimBytes), LargestShim: int(samples[s.of(largestShim)].Max),
		RouteBytes: mean(routeBytes), CredentialBytes: mean(credentialBytes),
	}
}

func round(x float64) float64 { return math.Round(1000*x) / 1000 }

// WriteText prints the report as a table.
func (r *Report) WriteText(w io.Writer) error {
	n := r.Network
	fmt.Fprintf(w, "Network: %d gateways, %d links.", n.Gateways, n.Links)
	if n.Disconnected+n.SelfLoops+n.ParallelEdges > 0 {
		fmt.Fprintf(w, " Left out: disconnected nodes %d, self-loops %d, parallel edges %d.", n.Disconnected, n.SelfLoops, n.ParallelEdges)
	}
	fmt.Fprintf(w, "\nGroups: %d, with members: %d. A tree has %.1f links on average.\n\n", r.Runs, r.Members, r.TreeLinks)

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "scheme\tmissed\tduplicates\tstrays\tlinks used\tpackets\theader bytes\troute + credential")
	var failures strings.Builder
	type named struct {
		name string
		Cost
	}
	rows := []named{
		{"ibfgw", r.Cost}, {"LIPSIN, 256 bits", r.LIPSIN}, {"inter-domain, 800 bits", r.InterDomain},
		{"BIER", r.BIER}, {"copies from the sender", r.Copies},
	}
	if r.Protection != nil {
		rows = slices.Insert(rows, 1, named{"ibfgw, protected", r.Protection.Cost})
	}
	for _, row := range rows {
		filters := "-"
		if row.RouteBytes > 0 {
			filters = fmt.Sprintf("%.1f + %.1f", row.RouteBytes, row.CredentialBytes)
		}
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%.1f ±%.1f\t%.2f\t%.1f ±%.1f\t%s\n", row.name, row.Missed, row.Duplicates,
			row.Strays, row.Links, row.LinksMargin, row.Packets, row.ShimBytes, row.ShimMargin, filters)
		if row.Failed > 0 {
			fmt.Fprintf(&failures, "%s failed on %d of the groups, whose members count as missed: "+
				"a path was too long for it, or the packet flooded.\n", row.name, row.Failed)
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprint(w, "\n", failures.String(), r.describeProtection(),
		"Faults are totals. The rest are means for one datagram, with 95% confidence intervals.\n",
		"BIER and copies are computed, not sent. BIER's header authenticates nothing.\n")
	return err
}

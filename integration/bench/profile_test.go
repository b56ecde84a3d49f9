//go:build bench

package bench

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ibfgw/ibfgw/integration/bench/load"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

var profiled = flag.String("profile", "", "the load to profile, as CONTENDER/SIZE/RATE")

// TestProfile holds one load under perf, and prints where the machine's time went.
func TestProfile(t *testing.T) {
	if *profiled == "" {
		t.Skip("run it with scripts/bench and BENCH_PROFILE")
	}
	lab.NeedProgram(t, "perf", "linux-perf")
	runtime.GOMAXPROCS(max(4, runtime.NumCPU())) // as in TestBenchmark
	name, offer := "", load.Offer{Length: fullEffort.trial}
	_, err := fmt.Sscan(strings.ReplaceAll(*profiled, "/", " "), &name, &offer.Size, &offer.Rate)
	i := slices.IndexFunc(multicastContenders, func(c contender) bool { return c.name == name })
	if err != nil || i < 0 {
		t.Fatalf("%q is not a load such as ibfgw/1200/80000", *profiled)
	}
	n, data := multicastNetwork(t, multicastContenders[i]), filepath.Join(*folder, "perf.data")
	n.trial(offer) // pools fill, and the flow gets its smallest shim

	const samplePeriod = 250 // µs
	recorder := n.hub.Host.Start(exec.Command("perf", "record", "-a", "-g", "-e", "cpu-clock", "-c", fmt.Sprint(samplePeriod*1000), "-o", data,
		"--", "sh", "-c", "echo recording; exec sleep 60"))
	recorder.AwaitOutput("recording")
	result := n.trial(offer)
	recorder.Signal(syscall.SIGINT)
	recorder.Wait()

	roles := map[int]string{os.Getpid(): "generator"}
	for role, sites := range map[string][]*lab.Site{"origin": {n.sender}, "hub": {n.hub}, "members": n.members} {
		for _, site := range sites {
			if site.Gateway != nil {
				roles[site.Gateway.Process.Pid] = role
			}
		}
	}
	perSample := samplePeriod / (float64(result.Sent*len(n.members)) * result.Delivered)
	report := profileTable(n.hub.Run("perf", "script", "-G", "-F", "pid,ip,sym,dso", "-i", data), roles, perSample)
	n.Must(os.WriteFile(filepath.Join(*folder, "results.md"), []byte(report), 0o644))
}

// profileTable sums perf's samples by role and by function, in microseconds for a delivery.
func profileTable(samples string, roles map[int]string, perSample float64) string {
	type place struct{ role, side string }
	costs := map[place]map[string]float64{}
	for line := range strings.Lines(samples) {
		fields := strings.Fields(line)
		if len(fields) < 4 {
			continue
		}
		pid, _ := strconv.Atoi(fields[0])
		at := place{roles[pid], "user"}
		if strings.Contains(fields[len(fields)-1], "kernel") {
			at.side = "kernel"
		}
		if at.role == "" {
			continue
		}
		if costs[at] == nil {
			costs[at] = map[string]float64{}
		}
		costs[at][filepath.Base(fields[2])] += perSample
	}

	var table strings.Builder
	table.WriteString("| who | where | µs for a delivery | of which |\n|---|---|--:|---|\n")
	for _, role := range []string{"generator", "origin", "hub", "members"} {
		for _, side := range []string{"kernel", "user"} {
			total, dearest := summarise(costs[place{role, side}])
			fmt.Fprintf(&table, "| %s | %s | %.2f | %s |\n", role, side, total, strings.Join(dearest, ", "))
		}
	}
	return table.String()
}

func summarise(byFunction map[string]float64) (total float64, dearest []string) {
	const shown = 6
	names := slices.SortedFunc(maps.Keys(byFunction), func(a, b string) int { return cmp.Compare(byFunction[b], byFunction[a]) })
	for i, name := range names {
		if total += byFunction[name]; i < shown {
			dearest = append(dearest, fmt.Sprintf("%s %.2f", name, byFunction[name]))
		}
	}
	return total, dearest
}

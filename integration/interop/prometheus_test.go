//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

const monitoring = "../../deploy/monitoring/"

func TestTheAlertRulesPassTheirOwnTests(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "promtool", "prometheus")
	for _, args := range [][]string{{"check", "rules", monitoring + "alerts.yaml"}, {"test", "rules", "testdata/alerts_test.yaml"}} {
		if output, err := exec.Command("promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, output)
		}
	}
}

// shippedQueries returns those of the rules and of the dashboard, as Grafana would send them.
func shippedQueries(l *lab.Lab) (queries []string) {
	type query struct{ Expr string }
	var (
		rules     struct{ Groups []struct{ Rules []query } }
		dashboard struct{ Panels []struct{ Targets []query } }
	)
	read := func(name string) []byte {
		text, err := os.ReadFile(monitoring + name)
		l.Must(err)
		return text
	}
	l.Must(yaml.Unmarshal(read("alerts.yaml"), &rules))
	l.Must(json.Unmarshal(read("dashboard.json"), &dashboard))
	all := rules.Groups[0].Rules
	for _, panel := range dashboard.Panels {
		all = append(all, panel.Targets...)
	}
	for _, q := range all {
		queries = append(queries, strings.NewReplacer("$instance", ".+", "$__rate_interval", "1m").Replace(q.Expr))
	}
	return queries
}

var (
	selectorPattern = regexp.MustCompile(`\b(up|(?:ibfgw|go|process)_\w+)\b(\{[^}]*\})?`)
	choicePattern   = regexp.MustCompile(`\w+(?:\|\w+)+`)
)

// selectorsIn returns a selector for each metric that a query names, and for each label value that it lists.
func selectorsIn(query string) (selectors []string) {
	for _, selector := range selectorPattern.FindAllString(query, -1) {
		choices := choicePattern.FindString(selector)
		for choice := range strings.SplitSeq(choices, "|") {
			selectors = append(selectors, strings.Replace(selector, choices, choice, 1))
		}
	}
	return selectors
}

func TestPrometheusFindsAllThatTheRulesAndTheDashboardName(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "prometheus", "prometheus")
	l := newLine(t)
	l.berlin.Set("metrics", "127.0.0.1:9254")
	l.Start()
	l.berlin.Sender(netip.MustParseAddrPort("239.1.2.3:5000")).Send(1)

	dir := t.TempDir()
	rules, err := filepath.Abs(monitoring + "alerts.yaml")
	l.Must(err)
	l.Must(os.WriteFile(filepath.Join(dir, "prometheus.yaml"), fmt.Appendf(nil, `
global: {scrape_interval: 2s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: ibfgw, static_configs: [{targets: ["127.0.0.1:9254"]}]}]
`, rules), 0o644))
	l.berlin.Host.Start(exec.Command("prometheus", "--config.file", filepath.Join(dir, "prometheus.yaml"), "--storage.tsdb.path", dir, "--web.listen-address", "127.0.0.1:9090"))
	ask := func(query string) (found bool, err error) {
		p := l.berlin.Host.Start(exec.Command("promtool", "query", "instant", "http://127.0.0.1:9090", query))
		if p.Wait() != 0 {
			return false, fmt.Errorf("%s: %s", query, p.Stderr())
		}
		return strings.Contains(p.Stdout(), "=>"), nil
	}
	await := func(query string) {
		l.Await("Prometheus has "+query, func() bool { found, _ := ask(query); return found })
	}
	await(`ibfgw_link_up{peer="frankfurt"} == 1`)

	for _, query := range shippedQueries(l.Lab) {
		var absences []string
		for _, selector := range selectorsIn(query) {
			absences = append(absences, "absent("+selector+")")
		}
		// The query itself is there to be parsed and run.
		if missing, err := ask(fmt.Sprintf("(%s) unless ((%s) and vector(0) > 1)", strings.Join(absences, " or "), query)); missing || err != nil {
			t.Errorf("the gateway lacks a series of %s (%v)", query, err)
		}
	}

	l.frankfurt.Stop()
	await(`ALERTS{alertname="IbfgwLinkDown", peer="frankfurt"}`)
}

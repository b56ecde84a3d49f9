//go:build bench

// Package bench measures ibfgw beside its peers, in network namespaces. scripts/bench runs it.
package bench

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"time"
)

// results is all that a run measured. A part that did not run leaves its place empty.
type results struct {
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	Quick   bool      `json:"quick"`
	Rounds  int       `json:"rounds"`
	Machine machine   `json:"machine"`

	Rates       []rateResult    `json:"rates,omitempty"`
	Overload    *overloadResult `json:"overload,omitempty"`
	Bursts      *trial          `json:"bursts,omitempty"`
	Flows       *flowsResult    `json:"new_flows,omitempty"`
	Transit     []transitResult `json:"transit,omitempty"`
	TCP         []tcpResult     `json:"tcp,omitempty"`
	Repair      []repairResult  `json:"repair,omitempty"`
	Line        []lineResult    `json:"full_line,omitempty"`
	Gaps        []gapResult     `json:"gaps,omitempty"`
	Protect     []protectResult `json:"protect,omitempty"`
	Targets     []target        `json:"targets,omitempty"`
	Comparisons []comparison    `json:"comparisons,omitempty"`
	Broken      []string        `json:"broken_parts,omitempty"`
}

// write saves results.md and results.json, and results.svg if there are rates to draw.
func (r *results) write(folder string) error {
	save := func(name string, content []byte, err error) error {
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(folder, name), append(content, '\n'), 0o644)
	}
	text, err := json.MarshalIndent(r, "", "  ")
	err = errors.Join(save("results.json", text, err), save("results.md", []byte(r.markdown()), nil))
	if len(r.Rates) > 0 {
		err = errors.Join(err, save("results.svg", r.plot(), nil))
	}
	return err
}

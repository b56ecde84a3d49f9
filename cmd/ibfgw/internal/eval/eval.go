// Package eval repeats the paper's experiments with the product's own code.
package eval

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
)

// Experiment is a table, and the plots drawn from it.
type Experiment struct {
	Name  string
	Title string
	notes string // what the columns mean
	// trials is the default for each row.
	trials int
	rows   func(*lab) []row
	plots  []plot
}

// All returns the experiments in the paper's order.
func All() []Experiment {
	return []Experiment{
		forgery(), enRoute(), trail(), profiles(),
		estimates(), bestOf(), deletability(),
		choices(), kSpread(), tags(), tagsDouble(), avoidance(),
		regions(), deletionChoices(), hopDeletion(),
		security(), hashing(), hashVariance(),
	}
}

// Find returns the experiment of that name.
func Find(name string) (Experiment, error) {
	var names []string
	for _, experiment := range All() {
		if experiment.Name == name {
			return experiment, nil
		}
		names = append(names, experiment.Name)
	}
	return Experiment{}, fmt.Errorf("no experiment %q; choose one of %s", name, strings.Join(names, ", "))
}

// Options tunes a run.
type Options struct {
	Seed     uint64
	Trials   int       // for each row; zero leaves it to the experiment
	Progress io.Writer // used only if it is a terminal
}

// Result is a finished experiment.
type Result struct {
	experiment Experiment
	options    Options
	rows       []row
}

// Run measures. Its result depends only on the seed and the number of trials.
func (e Experiment) Run(ctx context.Context, options Options) (*Result, error) {
	if options.Trials == 0 {
		options.Trials = e.trials
	}
	// A first pass that measures nothing tells how far there is to go.
	var count lab
	e.rows(&count)
	progress := trial.NewProgress(options.Progress, e.Name, count.series*options.Trials)
	defer progress.Clear()

	l := &lab{run: func(number int, one trialFunc) (trial.Samples, error) {
		name := fmt.Sprint(e.Name, " ", number)
		return trial.Series{Seed: options.Seed, Name: name, Trials: options.Trials, Progress: progress}.Run(ctx, one)
	}}
	rows := e.rows(l)
	if l.err != nil {
		return nil, fmt.Errorf("experiment %s: %w", e.Name, l.err)
	}
	return &Result{experiment: e, options: options, rows: rows}, nil
}

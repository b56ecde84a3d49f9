package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

type planFlags struct {
	plan.Options
	topology, members string
	asJSON            bool
}

func newPlanCommand() *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan --topology FILE",
		Short: "Predict header sizes and link use on a network, from a GML or GraphML file",
		Long: `Plan puts a gateway on each node of the topology's largest connected part, draws random groups, and
sends a datagram to each through the gateway's own encoder and forwarding code. Links go both ways
and cost the same. It compares the result with two fixed-size filters, BIER, and copies from the sender.`,
		Example: `  ibfgw plan --topology Geant2012.gml --members 8 --runs 300
  ibfgw plan --topology Geant2012.gml --protect
  ibfgw plan --topology backbone.graphml --members all --max-shim 0 --json`,
		Args: atMost(0),
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.topology, "topology", "", "the GML or GraphML `file`")
	flags.StringVar(&f.members, "members", "8", "the `number` of receiving gateways in a group, or all")
	flags.IntVar(&f.Runs, "runs", 300, "how many groups to draw")
	flags.Uint64Var(&f.Seed, "seed", 1, "the same seed gives the same result")
	flags.IntVar(&f.Encoder.MaxShim, "max-shim", ibfproto.DefaultMaxShim, "split a tree whose shim would pass so many `bytes`; 0 lifts the cap")
	flags.BoolVar(&f.Encoder.Trail, "trail", false, "add the trail that stops loops and allows traceback")
	flags.BoolVar(&f.Encoder.Deletable, "delete-used", false, "let each hop delete the elements that it used")
	flags.BoolVar(&f.Protect, "protect", false, "also send on two disjoint trees, and count the members that they protect")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	return cmd
}

func (f *planFlags) resolve() error {
	switch {
	case f.topology == "":
		return errors.New("no topology; name a GML or GraphML file with --topology")
	case f.Runs < 1 || f.Runs > trial.Max:
		return fmt.Errorf("--runs is %d; give 1 to %d", f.Runs, trial.Max)
	case f.Encoder.MaxShim < 0:
		return fmt.Errorf("--max-shim is %d; give a size in bytes, or 0 to lift the cap", f.Encoder.MaxShim)
	case f.Encoder.MaxShim == 0:
		f.Encoder.MaxShim = sim.NoCap
	}
	if f.members == "all" {
		f.Members = plan.Everyone
		return nil
	}
	var err error
	if f.Members, err = strconv.Atoi(f.members); err != nil || f.Members < 1 {
		return fmt.Errorf("--members is %q; give a number from 1 up, or all", f.members)
	}
	return nil
}

func (f *planFlags) run(cmd *cobra.Command) error {
	if err := f.resolve(); err != nil {
		return err
	}
	topology, err := topofile.Read(f.topology)
	if err != nil {
		return err
	}
	f.Progress = trial.NewProgress(cmd.ErrOrStderr(), "plan", f.Runs)
	report, err := plan.Run(cmd.Context(), topology, f.Options)
	f.Progress.Clear()
	if err != nil {
		return err
	}
	if !f.asJSON {
		return report.WriteText(cmd.OutOrStdout())
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

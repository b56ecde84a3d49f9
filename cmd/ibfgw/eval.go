package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
)

type evalFlags struct {
	eval.Options
	asJSON bool
	svgDir string
}

func newEvalCommand() *cobra.Command {
	var (
		f     evalFlags
		list  strings.Builder
		names []string
	)
	for _, experiment := range eval.All() {
		fmt.Fprintf(&list, "\n  %-17s %s", experiment.Name, experiment.Title)
		names = append(names, experiment.Name)
	}
	cmd := &cobra.Command{
		Use:   "eval [name]",
		Short: "Repeat the experiments of the in-packet Bloom filter paper",
		Long: `Eval runs one experiment, or all of them, with the gateway's own code, and prints the paper's values
beside ours. One takes seconds, and all about a minute.

Experiments:` + list.String(),
		Example:   "  ibfgw eval tags\n  ibfgw eval forgery --seed 2 --json\n  ibfgw eval --svg plots",
		Args:      atMost(1),
		ValidArgs: names,
		RunE:      f.run,
	}
	flags := cmd.Flags()
	flags.Uint64Var(&f.Seed, "seed", 1, "the same seed gives the same result")
	flags.IntVar(&f.Trials, "trials", 0, "trials for each row (default: the experiment's own)")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON: an array of rows or, with no name, an object of such arrays")
	flags.StringVar(&f.svgDir, "svg", "", "also write SVG plots into this `folder`")
	return cmd
}

func (f *evalFlags) run(cmd *cobra.Command, args []string) error {
	experiments := eval.All()
	if len(args) == 1 {
		experiment, err := eval.Find(args[0])
		if err != nil {
			return err
		}
		experiments = []eval.Experiment{experiment}
	}
	if cmd.Flags().Changed("trials") && (f.Trials < 2 || f.Trials > trial.Max) {
		return fmt.Errorf("--trials is %d; give 2 to %d", f.Trials, trial.Max)
	}
	if f.svgDir != "" {
		if err := os.MkdirAll(f.svgDir, 0o755); err != nil {
			return unwritablePlots(err)
		}
	}

	f.Progress = cmd.ErrOrStderr()
	results := map[string]*eval.Result{}
	for i, experiment := range experiments {
		result, err := experiment.Run(cmd.Context(), f.Options)
		if err != nil {
			return err
		}
		results[experiment.Name] = result
		if err := f.show(cmd, result, i == 0); err != nil {
			return err
		}
	}
	if !f.asJSON {
		return nil
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	if len(args) == 1 {
		return encoder.Encode(results[args[0]])
	}
	return encoder.Encode(results)
}

// show prints a table and writes its plots as soon as it is ready.
func (f *evalFlags) show(cmd *cobra.Command, result *eval.Result, first bool) error {
	if !f.asJSON {
		if !first {
			fmt.Fprint(cmd.OutOrStdout(), "\n\n")
		}
		if err := result.WriteText(cmd.OutOrStdout()); err != nil {
			return err
		}
	}
	if f.svgDir == "" {
		return nil
	}
	paths, err := result.WritePlots(f.svgDir)
	if err != nil {
		return unwritablePlots(err)
	}
	if len(paths) == 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), result.Name(), "is a table only, and has no plot")
	}
	for _, path := range paths {
		fmt.Fprintln(cmd.ErrOrStderr(), "wrote", path)
	}
	return nil
}

func unwritablePlots(err error) error {
	return fmt.Errorf("cannot write plots: %w; give --svg a folder that you may write to", err)
}

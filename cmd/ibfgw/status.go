package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
)

func newStatusCommand() *cobra.Command {
	var asJSON, watch, all bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a running gateway's problems, links, gateways, groups, flows and drops",
		Example: "  ibfgw status --config berlin.yaml\n  ibfgw status --config berlin.yaml --watch\n  ibfgw status --config berlin.yaml --json",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON; with --watch, one line each time")
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "show it again each second, until interrupted")
	cmd.Flags().BoolVar(&all, "all", false, "do not shorten long tables")
	show := func(cmd *cobra.Command, out io.Writer) error {
		switch status, err := file.status(cmd.Context()); {
		case err != nil:
			return err
		case asJSON && watch:
			return json.NewEncoder(out).Encode(status)
		case asJSON:
			return printJSON(out, status)
		default:
			var text strings.Builder
			render.Status(&text, status, all, time.Now())
			width, _, _ := term.GetSize(int(os.Stdout.Fd())) // 0 unless it is a terminal
			_, err := io.WriteString(out, render.Wrap(text.String(), width))
			return err
		}
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !watch {
			return show(cmd, cmd.OutOrStdout())
		}
		return repeat(cmd, !asJSON && term.IsTerminal(int(os.Stdout.Fd())), show)
	}
	return cmd
}

// repeat outlasts a restart of the gateway, but gives up if the first attempt fails.
func repeat(cmd *cobra.Command, redraw bool, show func(*cobra.Command, io.Writer) error) error {
	for first := true; ; first = false {
		var screen bytes.Buffer
		if redraw {
			screen.WriteString("\x1b[H\x1b[2J")
		}
		err := show(cmd, &screen)
		if err != nil && first {
			return err
		}
		if _, err := screen.WriteTo(cmd.OutOrStdout()); err != nil {
			return err
		}
		if err != nil && cmd.Context().Err() == nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "ibfgw:", err)
		}
		select {
		case <-cmd.Context().Done():
			return nil
		case <-time.After(time.Second):
		}
	}
}

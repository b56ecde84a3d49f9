package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// configFlag is --config, which every command about one gateway has.
type configFlag struct{ path string }

func addConfigFlag(cmd *cobra.Command) *configFlag {
	f := new(configFlag)
	cmd.Flags().StringVarP(&f.path, "config", "c", cmp.Or(os.Getenv("IBFGW_CONFIG"), "/etc/ibfgw/ibfgw.yaml"), "the gateway's YAML `file`; IBFGW_CONFIG sets the default")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml") // it fails only for a flag that does not exist
	return f
}

func (f *configFlag) load() (gateway.Config, error) {
	if _, err := os.Stat(f.path); os.IsNotExist(err) {
		return gateway.Config{}, fmt.Errorf("there is no config at %s; name one with --config, or make one with 'ibfgw init'", f.path)
	}
	config, err := gateway.LoadConfig(f.path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w; run this as the gateway's user, or as root", err)
	case errors.Is(err, syscall.EISDIR):
		err = fmt.Errorf("%w; name a YAML file, such as %s", err, filepath.Join(f.path, "ibfgw.yaml"))
	}
	return config, err
}

// client returns the way to the running gateway. A file that has gone bad since the start is
// no obstacle: status must show the failed reload, and a health check must not kill the gateway.
func (f *configFlag) client(ctx context.Context) (admin.Client, error) {
	config, err := f.load()
	client := admin.Client(config.Admin)
	if client != "" && client.Reach(ctx) == nil {
		return client, nil
	}
	// The default socket is named after the certificate's file at the start, which the config may no longer tell.
	if usual := admin.DefaultPath(config.Cert); config.Admin == usual || config.Admin == "" {
		if found, ok := admin.Find(ctx, usual, f.path); ok {
			return found, nil
		}
	}
	return client, err
}

func (f *configFlag) status(ctx context.Context) (gateway.Status, error) {
	client, err := f.client(ctx)
	if err != nil {
		return gateway.Status{}, err
	}
	return admin.Get[gateway.Status](ctx, client, admin.RouteStatus, nil)
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// atMost is cobra.MaximumNArgs with a cure.
func atMost(most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) <= most:
			return nil
		case cmd.HasSubCommands():
			return fmt.Errorf("unknown command %q for %q; see '%[2]s --help'", args[most], cmd.CommandPath())
		}
		return fmt.Errorf("unexpected argument %q; see '%s --help'", args[most], cmd.CommandPath())
	}
}

// showHelp runs a command that only holds others. Without it, cobra takes any argument as a plea for help.
func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// oneGroup accepts the arguments of a command that takes GROUP:PORT and at most extra more.
func oneGroup(group *netip.AddrPort, extra int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) (err error) {
		if len(args) < 1 || len(args) > 1+extra {
			return fmt.Errorf("name one group and port, such as 239.1.2.3:5000; see '%s --help'", cmd.CommandPath())
		}
		if *group, err = netip.ParseAddrPort(args[0]); err != nil {
			return fmt.Errorf("%q is no group and port; write one like 239.1.2.3:5000 or [ff05::1]:5000", args[0])
		}
		return nil
	}
}

// limitFlags end a command that would otherwise run until it is interrupted.
type limitFlags struct {
	count    uint64
	duration time.Duration
}

func (f *limitFlags) add(cmd *cobra.Command, things string) {
	cmd.Flags().Uint64VarP(&f.count, "count", "n", 0, "stop after this `number` of "+things)
	cmd.Flags().DurationVar(&f.duration, "duration", 0, "stop after this `time`, such as 10s")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if f.duration < 0 {
			return fmt.Errorf("--duration is %v; write a positive time, such as 10s", f.duration)
		}
		return nil
	}
}

func (f *limitFlags) context(parent context.Context) (context.Context, context.CancelFunc) {
	if f.duration > 0 {
		return context.WithTimeout(parent, f.duration)
	}
	return context.WithCancel(parent)
}

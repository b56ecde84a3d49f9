package main

import (
	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/holder"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/manual"
	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// newHookCommand is hidden, since it may change with the files that call it.
func newHookCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "hook",
		Short:   "Steps for the systemd unit, the package and its build",
		Example: "  ibfgw hook stopped",
		Hidden:  true,
		Args:    atMost(0),
		RunE:    showHelp,
	}
	cmd.AddCommand(
		newHook("stopped", "Remove the socket of a gateway that was killed", func(config gateway.Config, _ error) error {
			return admin.RemoveDead(config.Admin) // which a bad file tells too
		}),
		newHook("upgrading", "Have the running gateway's device outlive the restart that follows", onDevice(holder.Bequeath)),
		newHook("removing", "Delete the device that keep_device has left", onDevice(holder.RemoveKept)),
		&cobra.Command{
			Use:     "manual",
			Short:   "Write a man page for each command to the working folder",
			Example: "  ibfgw hook manual",
			Args:    atMost(0),
			RunE:    func(cmd *cobra.Command, _ []string) error { return manual.Write(cmd.Root(), ".") },
		},
	)
	return cmd
}

// newHook returns a command whose step gets the outcome of loading the config.
func newHook(name, short string, step func(gateway.Config, error) error) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Example: "  ibfgw hook " + name, Args: atMost(0)}
	file := addConfigFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error { return step(file.load()) }
	return cmd
}

func onDevice(step func(name string) error) func(gateway.Config, error) error {
	return func(config gateway.Config, err error) error {
		if err != nil || config.Mode == gateway.ModeUserspace {
			return err
		}
		return step(config.Device)
	}
}

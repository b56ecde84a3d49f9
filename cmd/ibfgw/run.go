package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/holder"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/narrate"
	"github.com/ibfgw/ibfgw/gateway"
)

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run",
		Short:   "Run a gateway in the foreground; SIGHUP reloads, SIGTERM stops cleanly",
		Example: "  ibfgw run --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return run(cmd, file) }
	return cmd
}

func run(cmd *cobra.Command, file *configFlag) error {
	// Before the start, so that an early SIGHUP does not kill us with the device half set up.
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away is no reason to drop traffic

	config, err := file.load()
	if err != nil {
		return err
	}
	log := newLogger(cmd.ErrOrStderr(), config)
	if os.Getenv("IBFGW_HOLD_DEVICE") == "1" { // as the unit has it
		if err := holder.Hold(config); err != nil {
			log.WithField("reason", err.Error()).Warn("systemd cannot hold the device, so applications must join again after a restart")
		}
	}
	g, err := gateway.Start(config, gateway.WithLogger(log), gateway.WithReload(file.path, func(config gateway.Config) { configureLogger(log, config) }))
	if err != nil {
		return err
	}
	go narrate.Run(cmd.Context(), log, g.Status) // not waited for, since a full pipe would hold it
	// Outside systemd these do nothing, and inside it there is no better place to complain.
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady)
	for {
		select {
		case <-reloads:
			_, _ = g.ReloadFile(file.path) // the gateway logs a failure itself, and keeps it in its status
		case err := <-g.Failed():
			return errors.Join(err, g.Close())
		case <-cmd.Context().Done():
			_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
			return g.Close()
		}
	}
}

package main

import (
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/meter"
	"github.com/ibfgw/ibfgw/internal/admin"
)

func newListenCommand() *cobra.Command {
	var (
		limits  limitFlags
		group   netip.AddrPort
		sources []string
	)
	cmd := &cobra.Command{
		Use:   "listen GROUP:PORT",
		Short: "Join a group through a running gateway, in any mode, and show loss, duplicates and rate",
		Long: `Listen prints a line each second in which something arrived, and the totals at the end. Loss and
duplicates are known for the numbered datagrams of 'ibfgw send'. Of others it shows the first few.`,
		Example: "  ibfgw listen --config paris.yaml 239.1.2.3:5000\n  ibfgw listen --config paris.yaml 232.1.2.3:5000 --source 198.18.0.1 --duration 10s",
		Args:    oneGroup(&group, 0),
	}
	file := addConfigFlag(cmd)
	limits.add(cmd, "datagrams")
	cmd.Flags().StringSliceVar(&sources, "source", nil, "receive only from this `address`; repeat for more")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		for _, source := range sources {
			if _, err := netip.ParseAddr(source); err != nil {
				return fmt.Errorf("--source %q is no IP address; write one like 198.18.0.1", source)
			}
		}
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		return listen(cmd, client, url.Values{"group": {group.String()}, "source": sources}, limits)
	}
	return cmd
}

func listen(cmd *cobra.Command, client admin.Client, query url.Values, limits limitFlags) error {
	ctx, cancel := limits.context(cmd.Context())
	defer cancel()
	var (
		display  = meter.NewDisplay(cmd.OutOrStdout())
		ticking  sync.WaitGroup
		received uint64
	)
	joined := func() {
		fmt.Fprintln(cmd.ErrOrStderr(), "listening on", query.Get("group"))
		ticking.Go(func() { eachSecond(ctx, display.Interval) })
	}
	err := admin.Stream(ctx, client, admin.RouteListen, query, joined, func(datagram admin.Datagram) bool {
		display.Add(datagram.From, datagram.Payload, time.Now())
		received++
		return received != limits.count
	})
	cancel()
	ticking.Wait()
	if err == nil || received > 0 {
		display.Total()
	}
	return err
}

func eachSecond(ctx context.Context, tick func(elapsed time.Duration)) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			tick(now.Sub(last))
			last = now
		}
	}
}

package main

import (
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/meter"
	"github.com/ibfgw/ibfgw/internal/admin"
)

const maxPayload = 65_507

type sendFlags struct {
	limitFlags
	rate float64
	size int
	text []string // the message, if one was given
}

func newSendCommand() *cobra.Command {
	var (
		f     sendFlags
		group netip.AddrPort
	)
	cmd := &cobra.Command{
		Use:   "send GROUP:PORT [MESSAGE]",
		Short: "Send to a group through a running gateway, in any mode",
		Long: `Send sends numbered datagrams, from which 'ibfgw listen' tells loss and duplicates, until it is
interrupted. Given a message, it sends that once, as it is.`,
		Example: "  ibfgw send --config berlin.yaml 239.1.2.3:5000 --rate 1000 --count 5000\n  ibfgw send --config berlin.yaml 239.1.2.3:5000 hello",
		Args:    oneGroup(&group, 1),
	}
	file := addConfigFlag(cmd)
	f.add(cmd, "datagrams")
	cmd.Flags().Float64Var(&f.rate, "rate", 10, "`datagrams` a second")
	cmd.Flags().IntVar(&f.size, "size", 1200, "`bytes` in each numbered datagram")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !(f.rate > 0) || f.size < meter.MinSize || f.size > maxPayload {
			return fmt.Errorf("--rate must be positive, and --size from %d to %d", meter.MinSize, maxPayload)
		}
		if f.text = args[1:]; len(f.text) > 0 && f.count == 0 && f.duration == 0 {
			f.count = 1
		}
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		return f.send(cmd, client, group)
	}
	return cmd
}

func (f *sendFlags) send(cmd *cobra.Command, client admin.Client, group netip.AddrPort) error {
	// An empty stream has the gateway check the group, before we are busy writing.
	query := url.Values{"group": {group.String()}}
	if err := finish(client.Call(cmd.Context(), admin.RouteSend, query, nil)); err != nil {
		return err
	}
	ctx, cancel := f.context(cmd.Context())
	defer cancel()
	began, sent := time.Now(), make(chan uint64, 1)
	reader, writer := io.Pipe()
	go func() {
		sent <- f.generate(ctx, writer)
		_ = writer.Close() // a pipe's Close cannot fail
	}()
	// An interrupt ends the stream, and the request then finishes in good order.
	if err := finish(client.Call(context.WithoutCancel(ctx), admin.RouteSend, query, reader)); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "sent %d datagrams to %v in %v\n", <-sent, group, time.Since(began).Round(time.Millisecond))
	return nil
}

func finish(answer io.ReadCloser, err error) error {
	if err != nil {
		return err
	}
	return answer.Close()
}

func (f *sendFlags) generate(ctx context.Context, to io.Writer) (sent uint64) {
	encoder, source := gob.NewEncoder(to), meter.NewSource(f.size)
	// Timers are too coarse to pace each datagram at a high rate.
	pace := rate.NewLimiter(rate.Limit(f.rate), int(min(f.rate/200, 1000))+1)
	for f.count == 0 || sent < f.count {
		if pace.Wait(ctx) != nil {
			break
		}
		payload := source.Next()
		if len(f.text) > 0 {
			payload = []byte(f.text[0])
		}
		if encoder.Encode(admin.Datagram{Payload: payload}) != nil {
			break
		}
		sent++
	}
	return sent
}

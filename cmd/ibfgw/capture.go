package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ibfgw/ibfgw/internal/admin"
	"github.com/ibfgw/ibfgw/internal/build"
)

func newCaptureCommand() *cobra.Command {
	var (
		path   string
		limits limitFlags
	)
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Write the packets on a gateway's links as pcapng, decrypted and with their shims",
		Long: `Capture records what a running gateway sends and receives on its links, from inside the encryption.
Each neighbour is an interface of the capture. deploy/wireshark/ibfgw.lua dissects the shims.`,
		Example: "  ibfgw capture --config berlin.yaml --write berlin.pcapng --count 100\n  ibfgw capture --config berlin.yaml | tshark -X lua_script:ibfgw.lua -r -",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().StringVarP(&path, "write", "w", "-", "the `file` to write; - is standard output")
	limits.add(cmd, "packets")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		if path == "-" {
			if term.IsTerminal(int(os.Stdout.Fd())) {
				return errors.New("a capture is no text; name a file with --write, or pipe it to tshark")
			}
			return capture(cmd, client, cmd.OutOrStdout(), limits)
		}
		if err := client.Reach(cmd.Context()); err != nil {
			return err // before an earlier capture is overwritten
		}
		// Payloads are as secret here as they are on the links.
		out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return fmt.Errorf("%w; give --write a file that you may write to", err)
		}
		return errors.Join(capture(cmd, client, out, limits), out.Close())
	}
	return cmd
}

func capture(cmd *cobra.Command, client admin.Client, out io.Writer, limits limitFlags) error {
	writer, err := pcapgo.NewNgWriterInterface(out, linkInterface("ibfgw"), pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "ibfgw " + build.Version}})
	if err != nil {
		return err
	}
	ctx, cancel := limits.context(cmd.Context())
	defer cancel()
	file := captureFile{writer: writer, interfaces: map[string]int{}}
	var (
		packets, missed uint64
		writeErr        error
	)
	err = admin.Stream(ctx, client, admin.RouteCapture, nil, func() { fmt.Fprintln(cmd.ErrOrStderr(), "capturing") }, func(packet admin.Captured) bool {
		packets, missed, writeErr = packets+1, packet.Missed, file.write(packet)
		return writeErr == nil && packets != limits.count
	})
	if err = errors.Join(err, writeErr, writer.Flush()); err == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "%d packets captured, %d missed\n", packets, missed)
	}
	return err
}

type captureFile struct {
	writer     *pcapgo.NgWriter
	interfaces map[string]int // by neighbour
}

func linkInterface(name string) pcapgo.NgInterface {
	return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeRaw, TimestampResolution: 9}
}

// write flushes each packet, for a reader at the other end of a pipe.
func (f captureFile) write(packet admin.Captured) (err error) {
	index, known := f.interfaces[packet.Neighbour]
	if !known {
		if index, err = f.writer.AddInterface(linkInterface(packet.Neighbour)); err != nil {
			return err
		}
		f.interfaces[packet.Neighbour] = index
	}
	flags := pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}
	if packet.Outbound {
		flags.Direction = pcapgo.NgEpbFlagDirectionOutbound
	}
	info := gopacket.CaptureInfo{Timestamp: packet.Time, CaptureLength: len(packet.Packet), Length: len(packet.Packet), InterfaceIndex: index}
	return errors.Join(f.writer.WritePacketWithOptions(info, packet.Packet, pcapgo.NgPacketOptions{Flags: &flags}), f.writer.Flush())
}

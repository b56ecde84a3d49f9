package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor"
)

func newDoctorCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [GROUP[:PORT]]",
		Short: "Check the host and the gateway for the usual faults, and print the cure for each",
		Long: `Doctor checks the certificate, the config, privileges, rp_filter, forwarding, routes, firewall rules,
socket buffers, and what this host's programs have joined. If the gateway runs, it also checks the links,
blocked UDP, the peers' clocks, and that what arrives reaches a socket.

With a GROUP, it then follows that group from this host's sockets and interfaces, through membership
and policy, to the tree, and ends at the step where it stops. Keep the sender and the receiver running.

It changes nothing, and exits non-zero if a check fails; warnings do not count.`,
		Example: "  ibfgw doctor --config berlin.yaml\n  ibfgw doctor 239.1.2.3:5000 --config berlin.yaml",
		Args:    atMost(1),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		group, err := optionalGroup(args)
		if err != nil {
			return err
		}
		config, err := file.load()
		if err != nil {
			return err
		}
		findings := doctor.Examine(cmd.Context(), config, group)
		if !asJSON {
			findings.Print(cmd.OutOrStdout())
		} else if err := printJSON(cmd.OutOrStdout(), findings); err != nil {
			return err
		}
		if failed := findings.Failed(); failed > 0 {
			return fmt.Errorf("%d of the checks failed; each has its cure above", failed)
		}
		return nil
	}
	return cmd
}

// optionalGroup takes a group with or without a port.
func optionalGroup(args []string) (netip.AddrPort, error) {
	if len(args) == 0 {
		return netip.AddrPort{}, nil
	}
	group, err := netip.ParseAddrPort(args[0])
	if err != nil {
		address, _ := netip.ParseAddr(strings.Trim(args[0], "[]"))
		group = netip.AddrPortFrom(address, 0)
	}
	if !group.Addr().IsMulticast() {
		return group, fmt.Errorf("%q is no multicast group; write one like 239.1.2.3, ff05::1 or 239.1.2.3:5000", args[0])
	}
	return netip.AddrPortFrom(group.Addr().Unmap().WithZone(""), group.Port()), nil
}

package tun

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"regexp"
	"slices"

	"github.com/songgao/water"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/internal/offload"
	"github.com/ibfgw/ibfgw/internal/tuntap"
)

// The kernel allows more, but would expand a %d, and water would cut a longer name short.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$`)

// CheckName explains what is wrong with a device's name, if anything.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%.40q is no device name; use up to 15 letters, digits, dots, hyphens and underscores", name)
	}
	return nil
}

// defaultMTU is a gateway's, which leaves room for a shim and a link's headers on Ethernet.
const defaultMTU = 1400

func (d *Device) chooseMTU() error {
	config := &d.config
	if config.MTU == 0 {
		config.MTU = defaultMTU
		if existing, ok := d.host.found.(*netlink.Tuntap); ok {
			config.MTU = existing.MTU
		}
	}
	low, high := header.IPv4MinimumMTU, math.MaxUint16
	if slices.ContainsFunc(config.Addresses, func(prefix netip.Prefix) bool { return prefix.Addr().Is6() }) {
		low = header.IPv6MinimumMTU
	}
	if config.TAP {
		high -= header.EthernetMinimumSize
	}
	if config.MTU < low || config.MTU > high {
		return fmt.Errorf("an MTU of %d is out of range for its mode and addresses; use %d to %d", config.MTU, low, high)
	}
	d.SetMTU(uint32(config.MTU))
	return nil
}

func (d *Device) open() error {
	config := water.Config{DeviceType: water.TUN}
	config.Name, config.Persist, config.MultiQueue = d.config.Name, d.config.Keep, !d.config.DisableOffload
	mode, wanted := netlink.TUNTAP_MODE_TUN, "tun"
	if d.config.TAP {
		config.DeviceType, d.linkLen, mode, wanted = water.TAP, header.EthernetMinimumSize, netlink.TUNTAP_MODE_TAP, "tap"
	}
	if d.host.found != nil {
		existing, ok := d.host.found.(*netlink.Tuntap)
		if !ok || existing.Mode != mode {
			return fmt.Errorf("it exists, and is no %s device; choose another name or mode", wanted)
		}
		if existing.Queues > 0 {
			// A second queue would take half of another gateway's packets.
			return explainOpen(unix.EBUSY)
		}
		// water always sets this flag, and clearing it would delete the operator's device.
		config.Persist, config.MultiQueue = !existing.NonPersist, existing.Flags&netlink.TUNTAP_MULTI_QUEUE != 0
	}

	if config.MultiQueue && !d.config.DisableOffload {
		// water cannot ask for virtio headers, but a second queue inherits them from the first.
		first, err := tuntap.OpenQueue(d.config.Name, uint16(mode)|unix.IFF_VNET_HDR)
		if err != nil {
			return explainOpen(err)
		}
		defer func() { _ = unix.Close(first) }()
	}
	device, err := water.New(config)
	if err != nil {
		return explainOpen(err)
	}
	d.file = device.ReadWriteCloser.(*os.File)
	if d.raw, err = d.file.SyscallConn(); err != nil {
		return err
	}
	var optionErr error
	err = d.raw.Control(func(fd uintptr) { optionErr = errors.Join(d.own(int(fd)), d.negotiate(int(fd))) })
	return errors.Join(err, optionErr)
}

// own claims a device that we made, and leaves any other as it is.
func (d *Device) own(fd int) error {
	if d.host.found != nil {
		return nil
	}
	return tuntap.Own(fd)
}

// negotiate asks the kernel what it granted, and turns on the offloads that it knows.
func (d *Device) negotiate(fd int) error {
	unix.CloseOnExec(fd)
	var request unix.Ifreq
	if err := unix.IoctlIfreq(fd, unix.TUNGETIFF, &request); err != nil {
		return os.NewSyscallError("TUNGETIFF", err)
	}
	if d.prefixLen = d.linkLen; request.Uint16()&unix.IFF_VNET_HDR == 0 {
		// A gateway that crashed may have left offloads on, and we could not read such packets.
		return os.NewSyscallError("TUNSETOFFLOAD", unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, 0))
	}
	d.prefixLen += offload.HeaderLen
	if err := unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, offload.HeaderLen); err != nil {
		return os.NewSyscallError("TUNSETVNETHDRSZ", err)
	}
	const tcp, udp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6, unix.TUN_F_USO4 | unix.TUN_F_USO6
	d.joinUDP.Store(unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp|udp) == nil) // since Linux 6.2
	d.joinTCP.Store(d.joinUDP.Load() || unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp) == nil)
	return nil
}

func explainOpen(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENODEV):
		return errors.New("there is no /dev/net/tun; load the tun module, give the container that device, or set mode: userspace")
	case errors.Is(err, fs.ErrPermission):
		return errors.New("permission denied; run with CAP_NET_ADMIN and access to /dev/net/tun, or set mode: userspace")
	case errors.Is(err, unix.EBUSY):
		return errors.New("another process has it open; stop that one, or choose another device")
	}
	return err
}

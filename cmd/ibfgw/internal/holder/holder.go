// Package holder has systemd keep a gateway's device for exactly as long as the unit is active.
//
// A device lives while any of its queues is open. We put one that takes no packets in the unit's
// store of descriptors, which systemd keeps through a restart or a crash, and closes at a stop.
package holder

import (
	"errors"
	"fmt"
	"os"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/tuntap"
)

const (
	// storeName names the queue to systemd. Each release must find what the one before has stored.
	storeName = "device"
	// shapeFlags cannot change while a queue is open.
	shapeFlags = unix.IFF_TUN | unix.IFF_TAP | unix.IFF_VNET_HDR
)

// Hold makes the config's device ahead of the gateway, in place of one from an earlier start that no
// longer fits. It leaves alone a device that the operator made.
func Hold(config gateway.Config) error {
	for _, queue := range activation.FilesWithNames()[storeName] {
		fits, err := keepIfFit(int(queue.Fd()), config)
		if err = errors.Join(err, queue.Close()); fits || err != nil {
			return err
		}
	}
	if config.Mode == gateway.ModeUserspace {
		return nil
	}
	if link, err := netlink.LinkByName(config.Device); err == nil {
		if left := leftBehind(link); left == nil || !hasManyQueues(left) {
			return nil
		}
	}
	return hold(config)
}

func shapeOf(config gateway.Config) (flags uint16) {
	switch config.Mode {
	case gateway.ModeTUN:
		flags = unix.IFF_TUN
	case gateway.ModeTAP:
		flags = unix.IFF_TAP
	}
	if *config.Offload {
		flags |= unix.IFF_VNET_HDR
	}
	return flags
}

func keepIfFit(queue int, config gateway.Config) (fits bool, err error) {
	var held unix.Ifreq
	if unix.IoctlIfreq(queue, unix.TUNGETIFF, &held) == nil { // or else someone has deleted it
		if held.Name() == config.Device && held.Uint16()&shapeFlags == shapeOf(config) {
			return true, nil
		}
		// systemd closes its queue in its own time, and we may need the name now.
		if err := netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: held.Name()}}); err != nil {
			return false, fmt.Errorf("delete the former device %s: %w", held.Name(), err)
		}
	}
	return false, notify("FDSTOREREMOVE=1", nil)
}

func hold(config gateway.Config) error {
	queue, err := tuntap.OpenQueue(config.Device, shapeOf(config))
	if err != nil {
		return fmt.Errorf("open %s: %w", config.Device, err)
	}
	defer func() { _ = unix.Close(queue) }()
	var detach unix.Ifreq
	detach.SetUint16(unix.IFF_DETACH_QUEUE)
	if err := unix.IoctlIfreq(queue, unix.TUNSETQUEUE, &detach); err != nil {
		return os.NewSyscallError("TUNSETQUEUE", err)
	}
	if err := tuntap.Own(queue); err != nil {
		return err
	}
	// A queue of a device that is down polls as an error, at which systemd would drop it.
	if err := notify("FDSTORE=1\nFDPOLL=0", unix.UnixRights(queue)); err != nil {
		return err
	}
	return os.NewSyscallError("TUNSETPERSIST", unix.IoctlSetInt(queue, unix.TUNSETPERSIST, 0))
}

// notify is daemon.SdNotify, which cannot pass a descriptor.
func notify(message string, rights []byte) error {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		err = unix.Sendmsg(socket, []byte(message+"\nFDNAME="+storeName), rights, &unix.SockaddrUnix{Name: os.Getenv("NOTIFY_SOCKET")}, 0)
		err = errors.Join(err, unix.Close(socket))
	}
	if err != nil {
		return fmt.Errorf("tell systemd: %w", err)
	}
	return nil
}

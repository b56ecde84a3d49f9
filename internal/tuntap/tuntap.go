// Package tuntap is what a gateway's device shares with those who look after it between runs.
package tuntap

import (
	"errors"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// QueueLen holds a burst of about twenty 64 kB datagrams. The kernel's 500 holds ten.
	QueueLen = 1024
	// RouteProtocol marks our routes in 'ip route'.
	RouteProtocol = 254
)

// OpenQueue attaches to a multi-queue device, which it makes if need be. The first queue's flags hold for all.
func OpenQueue(name string, flags uint16) (fd int, err error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0); err != nil {
		return 0, err
	}
	request.SetUint16(flags | unix.IFF_NO_PI | unix.IFF_MULTI_QUEUE)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// Own gives a queue's device to our user, since any user may attach to one that has no owner.
func Own(queue int) error {
	return os.NewSyscallError("TUNSETOWNER", unix.IoctlSetInt(queue, unix.TUNSETOWNER, os.Geteuid()))
}

// Routes returns the routes that a gateway has put on a device. A failure reads as none.
func Routes(handle *netlink.Handle, link netlink.Link) []netlink.Route {
	ours := &netlink.Route{LinkIndex: link.Attrs().Index, Protocol: RouteProtocol}
	// With no table named, the filter on tables means all of them.
	routes, _ := handle.RouteListFiltered(netlink.FAMILY_ALL, ours, netlink.RT_FILTER_OIF|netlink.RT_FILTER_PROTOCOL|netlink.RT_FILTER_TABLE)
	return routes
}

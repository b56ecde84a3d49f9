package holder

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/internal/tuntap"
)

// madeByGateway returns nil for any other device. The first release put no mark on its own, so we go by
// what 'ip tuntap add' does not give: our queue length and our routes, on a device with no owner but root.
func madeByGateway(link netlink.Link) *netlink.Tuntap {
	device, is := link.(*netlink.Tuntap)
	if !is || device.Owner != 0 || device.Group != 0 || device.TxQLen != tuntap.QueueLen || len(tuntap.Routes(new(netlink.Handle), link)) == 0 {
		return nil
	}
	return device
}

// leftBehind returns the device if a gateway made it, and has stopped and kept it.
func leftBehind(link netlink.Link) *netlink.Tuntap {
	// The kernel counts no queues for a device that has one, but takes its carrier away.
	if device := madeByGateway(link); device != nil && !device.NonPersist && device.RawFlags&unix.IFF_LOWER_UP == 0 {
		return device
	}
	return nil
}

func hasManyQueues(device *netlink.Tuntap) bool { return device.Flags&netlink.TUNTAP_MULTI_QUEUE != 0 }

// Bequeath has a device that systemd does not hold outlive the gateway that runs on it, for the next one to Hold.
func Bequeath(name string) error {
	link, _ := netlink.LinkByName(name) // with none, there is nothing to pass on
	device := madeByGateway(link)
	if device == nil || !device.NonPersist || device.DisabledQueues > 0 {
		return nil
	}
	if !hasManyQueues(device) {
		return fmt.Errorf("%s has no offloads, so it cannot outlive this restart; restart the applications that use it", name)
	}
	queue, err := tuntap.OpenQueue(name, uint16(device.Mode))
	if err != nil {
		return fmt.Errorf("open %s: %w", name, err)
	}
	return errors.Join(os.NewSyscallError("TUNSETPERSIST", unix.IoctlSetInt(queue, unix.TUNSETPERSIST, 1)), unix.Close(queue))
}

// RemoveKept deletes the device if a gateway has left it behind.
func RemoveKept(name string) error {
	link, _ := netlink.LinkByName(name) // with none, there is nothing to do
	if leftBehind(link) == nil {
		return nil
	}
	if err := netlink.LinkDel(link); err != nil {
		return fmt.Errorf("delete %s: %w", name, err)
	}
	return nil
}

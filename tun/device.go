// Package tun presents a Linux TUN or TAP device as a netstack link endpoint,
// and manages its addresses and routes.
//
// What the host sends into the device is delivered to the attached dispatcher, and what is
// written to the endpoint reaches the host. Either way the packets are plain IP.
package tun

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Config describes a device.
type Config struct {
	// Name is made if it is missing. A device that exists is used, and left in place.
	Name string
	// TAP makes it an Ethernet device, for software that skips point-to-point interfaces.
	TAP bool
	// MTU may be left out. A device that exists then keeps its own, and a new one gets 1400.
	MTU       int
	Addresses []netip.Prefix
	// Keep leaves the device in place when it is closed, with its addresses and routes. The host's
	// sockets then stay joined to their groups until it is opened again, which removes any other
	// address in the subnets of Addresses.
	Keep bool
	// AnySource has the host take IPv4 from the device whatever its source, for a reader that checks sources itself.
	// It keeps accept_local on and rp_filter as lax as the host allows, on this device alone. Without CAP_NET_ADMIN it does nothing.
	AnySource bool
	// DisableOffload has the kernel hand over and take each packet by itself.
	DisableOffload bool
	// Malformed, if set, is called for each frame from the kernel that holds no IP packet.
	Malformed func()
}

// Device is an open device. It is read while a dispatcher is attached, and a stack closes it with its NIC.
// A dispatcher with the method DeliverNetworkPackets(stack.PacketBufferList) gets whole batches.
type Device struct {
	base

	config Config
	file   *os.File
	raw    syscall.RawConn
	host   *host
	// prefixLen is what precedes each IP packet: the virtio and Ethernet headers, where in use.
	prefixLen, linkLen int

	joinTCP, joinUDP atomic.Bool
	hostMAC          atomic.Pointer[endpoint.MAC]
	idleWriters      sync.Pool

	failed  chan error
	release func() error // close, at most once

	attaching sync.Mutex
	reader    *reader // nil while nothing is attached
}

// base keeps the embedded field out of our API.
type base = endpoint.Base

var _ stack.LinkEndpoint = (*Device)(nil)

// Open opens the device, gives it its MTU and addresses, and brings it up.
func Open(config Config) (*Device, error) {
	if err := CheckName(config.Name); err != nil {
		return nil, err
	}
	if config.Malformed == nil {
		config.Malformed = func() {}
	}
	host, err := newHost(config.Name)
	if err != nil {
		return nil, err
	}
	d := &Device{config: config, host: host, failed: make(chan error, 1)}
	d.idleWriters.New = func() any { return newWriter(d) }
	d.release = sync.OnceValue(d.close)
	if err = d.chooseMTU(); err == nil {
		err = d.open()
	}
	if err == nil {
		err = d.configure()
	}
	if err != nil {
		_ = d.release() // the first error is the one to mend
		return nil, fmt.Errorf("device %s: %w", config.Name, err)
	}
	return d, nil
}

func (d *Device) configure() error {
	if err := d.host.prepare(d.config); err != nil {
		return err
	}
	if mac := d.host.link.Attrs().HardwareAddr; len(mac) == len(endpoint.MAC{}) {
		d.hostMAC.Store(new(endpoint.MAC(mac)))
	}
	if d.config.Keep || d.host.held() {
		d.host.adoptAddresses(d.config.Addresses)
	}
	if err := d.SetAddresses(d.config.Addresses); err != nil {
		return err
	}
	d.host.adoptRoutes()
	return d.host.watch()
}

// Attach implements stack.LinkEndpoint. With nil it stops reading, and packets wait in the
// kernel's queue for the next dispatcher. A batch that has been read may still be delivered.
func (d *Device) Attach(dispatcher stack.NetworkDispatcher) {
	d.attaching.Lock()
	defer d.attaching.Unlock()
	if dispatcher == nil && d.reader != nil {
		d.reader.stop()
		d.reader = nil
	}
	d.base.Attach(dispatcher)
	if dispatcher != nil && d.reader == nil {
		d.reader = startReader(d)
	}
}

// Failed yields an error if the device stops working, as when someone deletes it.
func (d *Device) Failed() <-chan error { return d.failed }

// Overflows returns how many packets the kernel has dropped because we did not read them in time.
func (d *Device) Overflows() uint64 {
	d.host.asking.RLock()
	defer d.host.asking.RUnlock()
	if d.host.closing() {
		return 0
	}
	link, err := d.host.netlink.LinkByIndex(d.host.link.Attrs().Index)
	if err != nil || link.Attrs().Statistics == nil || d.host.link.Attrs().Statistics == nil {
		return 0
	}
	return link.Attrs().Statistics.TxDropped - d.host.link.Attrs().Statistics.TxDropped
}

// Shutdown closes the device, and takes back whatever was added to the host.
func (d *Device) Shutdown() error {
	d.base.Close()
	return d.release()
}

// Close implements stack.LinkEndpoint. It is Shutdown without the error.
func (d *Device) Close() { _ = d.Shutdown() }

// Wait implements stack.LinkEndpoint. It returns when the device is no longer read: once it is
// detached, or once it has closed or failed and its last batch is delivered.
func (d *Device) Wait() {
	d.attaching.Lock()
	r := d.reader
	d.attaching.Unlock()
	if r != nil {
		<-r.done
	}
}

func (d *Device) close() error {
	err := d.host.release(d.config.Keep)
	if d.raw != nil {
		// Offloads would outlive us, and confuse the device's next user.
		_ = d.raw.Control(func(fd uintptr) { _ = unix.IoctlSetInt(int(fd), unix.TUNSETOFFLOAD, 0) })
	}
	if d.file != nil {
		err = errors.Join(err, d.file.Close())
	}
	return err
}

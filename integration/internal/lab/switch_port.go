package lab

import (
	"errors"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
)

// port is the switch's end of a host's TAP device. It stays out of Go's poller, as the switch has its own.
type port struct {
	host    *Host
	name    string
	address tcpip.LinkAddress
	fd      int
	deleted bool // by its host
}

// portQueue is ten seconds of a busy port, so that a pause of the test is no loss.
const portQueue = 100_000

func openPort(h *Host, name string) *port {
	h.TB.Helper()
	request, err := unix.NewIfreq(name)
	h.Must(err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	p := &port{host: h, name: name}
	h.Do(func() (err error) {
		if p.fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
			return err
		}
		if err := unix.IoctlIfreq(p.fd, unix.TUNSETIFF, request); err != nil {
			return errors.Join(err, unix.Close(p.fd))
		}
		return nil
	})
	link := h.Link(name)
	p.address = tcpip.LinkAddress(link.Attrs().HardwareAddr)
	h.Must(h.Netlink.LinkSetTxQLen(link, portQueue))
	return p
}

func (p *port) up(addresses ...string) {
	p.host.TB.Helper()
	p.host.Up(p.name, addresses...)
	// Even with no duplicate detection, an IPv6 address is tentative for a moment, and deaf to its neighbours.
	p.host.Await(p.name+" has its addresses", func() bool {
		assigned, err := p.host.Netlink.AddrList(p.host.Link(p.name), netlink.FAMILY_V6)
		for _, address := range assigned {
			if address.Flags&unix.IFA_F_TENTATIVE != 0 {
				return false
			}
		}
		return err == nil
	})
}

// read returns nil if no frame waits.
func (p *port) read(buffer []byte) []byte {
	n, err := unix.Read(p.fd, buffer)
	if err != nil {
		p.deleted = errors.Is(err, unix.EBADFD)
		return nil
	}
	return buffer[:n]
}

// write fails while the interface is down.
func (p *port) write(frame []byte) (delivered bool) {
	_, err := unix.Write(p.fd, frame)
	return err == nil
}

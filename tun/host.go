package tun

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/internal/tuntap"
)

// host is the device's presence in the kernel. It changes only what differs from what is wanted,
// so a device that root has configured needs no privilege, and it remembers how to undo the rest.
type host struct {
	name      string
	netlink   *netlink.Handle
	found     netlink.Link // as it was before we came; nil if we made it
	link      netlink.Link
	undos     []func() error
	anySource bool

	done     chan struct{}
	watching sync.WaitGroup
	// asking keeps netlink open for a caller that does not hold mu. A stack may close the device at any time.
	asking sync.RWMutex

	mu        sync.Mutex
	addresses map[netip.Prefix]bool // that are wanted; true for those that we added
	routes    map[netip.Prefix]bool // likewise
}

func newHost(name string) (*host, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	h := &host{name: name, netlink: handle, done: make(chan struct{}), addresses: map[netip.Prefix]bool{}, routes: map[netip.Prefix]bool{}}
	if h.found, err = handle.LinkByName(name); err != nil {
		if _, missing := errors.AsType[netlink.LinkNotFoundError](err); !missing {
			handle.Close()
			return nil, fmt.Errorf("look up device %s: %w", name, err)
		}
	}
	return h, nil
}

// held reports whether the device lives by another process's idle queue, as under the systemd unit.
// It is then as good as ours, and is there to be kept.
func (h *host) held() bool {
	device, is := h.found.(*netlink.Tuntap)
	return is && device.NonPersist
}

func (h *host) prepare(config Config) (err error) {
	if h.link, err = h.netlink.LinkByName(h.name); err != nil {
		return err
	}
	link, was := h.link, *h.link.Attrs()
	for _, setting := range []struct {
		needed      bool
		command     string
		apply, undo func() error
	}{
		{
			was.MTU != config.MTU, fmt.Sprint("mtu ", config.MTU),
			func() error { return h.netlink.LinkSetMTU(link, config.MTU) }, func() error { return h.netlink.LinkSetMTU(link, was.MTU) },
		},
		{
			h.found == nil || h.held(), fmt.Sprint("txqueuelen ", tuntap.QueueLen),
			func() error { return h.netlink.LinkSetTxQLen(link, tuntap.QueueLen) }, func() error { return nil },
		},
		{
			// Nobody would answer: every address on the overlay is reached through us.
			was.RawFlags&unix.IFF_NOARP == 0, "arp off",
			func() error { return h.netlink.LinkSetARPOff(link) }, func() error { return h.netlink.LinkSetARPOn(link) },
		},
		{
			was.RawFlags&unix.IFF_UP == 0, "up",
			func() error { return h.netlink.LinkSetUp(link) }, func() error { return h.netlink.LinkSetDown(link) },
		},
	} {
		if !setting.needed {
			continue
		}
		if err := setting.apply(); err != nil {
			return explain(err, "ip link set "+h.name+" "+setting.command)
		}
		h.undos = append(h.undos, setting.undo)
	}
	if h.anySource = config.AnySource; h.anySource {
		h.rememberSourceChecks()
	}
	return nil
}

// explain names a failed change by the command that would make it.
func explain(err error, command string) error {
	switch {
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("cannot do '%s': IPv6 is turned off; set the sysctl net.ipv6.conf.default.disable_ipv6 to 0", command)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no privilege to do '%s'; do that as root, or give the gateway CAP_NET_ADMIN", command)
	}
	return fmt.Errorf("cannot do '%s': %w", command, err)
}

// watch puts our routes and addresses back when the device comes up again,
// since the kernel drops them when someone takes it down. It follows rp_filter likewise.
func (h *host) watch() error {
	// netlink.LinkSubscribe would end for good at the first overflow of its socket.
	news, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_NETCONF)
	if err != nil {
		return fmt.Errorf("watch it: %w", err)
	}
	h.relaxSourceChecks()
	h.watching.Go(func() { <-h.done; news.Close() })
	h.watching.Go(func() { h.follow(news) })
	return nil
}

func (h *host) follow(news *nl.NetlinkSocket) {
	wasUp := true
	note := func(up bool) {
		if up && !wasUp {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.reinstall()
		}
		wasUp = up
	}
	for {
		messages, _, err := news.Receive()
		switch {
		case h.closing():
			return
		case errors.Is(err, unix.ENOBUFS):
			// News is being lost until the queue is empty, which the timeout will show.
			_ = news.SetReceiveTimeout(&unix.Timeval{Usec: 50_000}) // it cannot fail
		case errors.Is(err, unix.EAGAIN):
			_ = news.SetReceiveTimeout(&unix.Timeval{})
			h.relaxSourceChecks()
			wasUp = false // for all we know
			link, err := h.netlink.LinkByIndex(h.link.Attrs().Index)
			note(err == nil && link.Attrs().RawFlags&unix.IFF_UP != 0)
		case err != nil:
			return
		}
		for _, message := range messages {
			if message.Header.Type == unix.RTM_NEWNETCONF {
				h.relaxSourceChecks()
			}
			if message.Header.Type != unix.RTM_NEWLINK || len(message.Data) < unix.SizeofIfInfomsg {
				continue
			}
			if link := nl.DeserializeIfInfomsg(message.Data); int(link.Index) == h.link.Attrs().Index {
				note(link.Flags&unix.IFF_UP != 0)
			}
		}
	}
}

func (h *host) closing() bool {
	select {
	case <-h.done:
		return true
	default:
		return false
	}
}

// release leaves a device that we found as we found it, unless told to keep everything.
// One that we made goes when it is closed, and takes everything with it.
func (h *host) release(keep bool) (err error) {
	close(h.done)
	h.watching.Wait()
	h.asking.Lock()
	defer h.asking.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	defer h.netlink.Close()
	if h.found == nil || keep || h.held() {
		return nil
	}
	if _, gone := h.netlink.LinkByIndex(h.found.Attrs().Index); gone != nil {
		return nil // nothing is left to restore
	}
	err = errors.Join(reconcile(h.routes, nil, h.addRoute, h.deleteRoute), reconcile(h.addresses, nil, h.addAddress, h.deleteAddress))
	for _, undo := range slices.Backward(h.undos) {
		err = errors.Join(err, undo())
	}
	return err
}

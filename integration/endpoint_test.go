package integration

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/netstack"
	"github.com/ibfgw/ibfgw/tun"
)

var beyondDevice = netip.MustParseAddrPort("198.18.0.2:5000")

// openDevice returns a device into which the host routes beyondDevice.
func openDevice(h *lab.Host) (device *tun.Device) {
	h.Sysctl("ipv6/conf/default/disable_ipv6=1") // so that the kernel sends nothing of its own
	h.Do(func() (err error) {
		device, err = tun.Open(tun.Config{Name: "ibf0", MTU: 1400, Addresses: []netip.Prefix{netip.MustParsePrefix("198.18.0.1/24")}})
		return err
	})
	return device
}

// awaitReturn runs the calls side by side, and fails the test if one hangs.
func awaitReturn(l *lab.Lab, what string, calls ...func()) {
	l.TB.Helper()
	var returned atomic.Int32
	for _, call := range calls {
		go func() { call(); returned.Add(1) }()
	}
	l.Await(what+" returns", func() bool { return int(returned.Load()) == len(calls) })
}

func newStackOn(t *testing.T, link stack.LinkEndpoint) *stack.Stack {
	s := stack.New(stack.Options{NetworkProtocols: []stack.NetworkProtocolFactory{ipv4.NewProtocol}})
	if err := s.CreateNIC(1, link); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestADeviceAndItsStackEndInAnyOrder(t *testing.T) {
	for _, wrap := range []bool{false, true} {
		// Steps that are joined by + run at once.
		for _, order := range []string{
			"Destroy", "stack.Close stack.Wait", "RemoveNIC", "Close", "device.Close", "Wait+Close",
			"Close Close RemoveNIC Destroy", "Destroy Close device.Close", "Detach Wait Destroy",
			"Destroy+Close", "Destroy+device.Close", "RemoveNIC+Close+device.Close+Wait",
		} {
			t.Run(fmt.Sprintf("wrap=%v/%s", wrap, order), func(t *testing.T) { endInOrder(t, wrap, order) })
		}
	}
}

func endInOrder(t *testing.T, wrap bool, order string) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	h := lab.New(t).Host("host")
	device, arrivals := openDevice(h), new(tcpip.StatCounter)
	link := stack.LinkEndpoint(device)
	if wrap {
		// The host's packets have no shim.
		link = netstack.Wrap(device, netstack.Config{Dropped: func(ibfproto.Drop, ibfproto.GatewayID) { arrivals.Increment() }})
	}
	s := newStackOn(t, link)
	if !wrap {
		arrivals = s.Stats().IP.PacketsReceived
	}
	defer h.Sender(beyondDevice).Stream()()
	h.Await("packets arrive", func() bool { return arrivals.Value() > 0 })

	steps := map[string]func(){
		"Destroy": s.Destroy, "stack.Close": s.Close, "stack.Wait": s.Wait, "RemoveNIC": func() { _ = s.RemoveNIC(1) },
		"Close": link.Close, "Wait": link.Wait, "Detach": func() { link.Attach(nil) }, "device.Close": device.Close,
	}
	for step := range strings.FieldsSeq(order) {
		var calls []func()
		for name := range strings.SplitSeq(step, "+") {
			calls = append(calls, steps[name])
		}
		awaitReturn(h.Lab, step, calls...)
	}
	if _, err := h.Netlink.LinkByName("ibf0"); err == nil || s.HasNIC(1) || link.IsAttached() || device.IsAttached() {
		t.Errorf("left: device %v, NIC %v, attached %v and %v", err == nil, s.HasNIC(1), link.IsAttached(), device.IsAttached())
	}
	if err := device.SetRoutes([]netip.Prefix{netip.MustParsePrefix("239.0.0.0/8")}); !errors.Is(err, os.ErrClosed) {
		t.Errorf("SetRoutes on the closed device: %v", err)
	}
	if len(device.Failed()) > 0 {
		t.Errorf("an orderly end counts as a failure: %v", <-device.Failed())
	}
	awaitReturn(h.Lab, "the last Wait", link.Wait, s.Destroy)
}

// hookedLink gives each batch to a function, in place of the stack that attaches.
type hookedLink struct {
	*tun.Device
	deliver func()
}

func (l hookedLink) Attach(dispatcher stack.NetworkDispatcher) {
	if dispatcher == nil {
		l.Device.Attach(nil)
		return
	}
	l.Device.Attach(endpoint.Receiver(func(stack.PacketBufferList) { l.deliver() }))
}

// A stack holds its lock while it detaches and waits, and takes it to answer a packet.
func TestAStackIsDestroyedWhileADeliveryWaitsForItsLock(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	h := lab.New(t).Host("host")
	s, delivering := stack.New(stack.Options{}), new(atomic.Bool)
	if err := s.CreateNIC(1, hookedLink{openDevice(h), func() {
		for delivering.Store(true); s.HasNIC(1); {
			runtime.Gosched()
		}
	}}); err != nil {
		t.Fatal(err)
	}
	h.Sender(beyondDevice).Send(1)
	h.Await("a delivery is under way", delivering.Load)
	awaitReturn(h.Lab, "Destroy", s.Destroy)
}

func TestADetachedDeviceIsNotReadUntilItIsAttachedAgain(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	h := lab.New(t).Host("host")
	device := openDevice(h)
	defer device.Close()
	sender := h.Sender(beyondDevice)
	for range 50 {
		sender.Send(10) // these wait in the kernel
		var got atomic.Int64
		device.Attach(endpoint.Receiver(func(packets stack.PacketBufferList) { got.Add(int64(packets.Len())) }))
		sender.Send(10)
		h.Await("the new dispatcher has every packet", func() bool { return got.Load() == 20 })
		awaitReturn(h.Lab, "Wait", device.Wait, func() { device.Attach(nil) })
	}
	if len(device.Failed()) > 0 {
		t.Errorf("detaching counts as a failure: %v", <-device.Failed())
	}
}

func TestADispatcherMayCloseItsDevice(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	h := lab.New(t).Host("host")
	var (
		device  = openDevice(h)
		actions atomic.Int32
	)
	device.SetOnCloseAction(func() { actions.Add(1); device.Close() })
	device.Attach(endpoint.Receiver(func(stack.PacketBufferList) { device.Close() }))
	h.Sender(beyondDevice).Send(1)
	awaitReturn(h.Lab, "Wait", device.Wait)
	if err := device.Shutdown(); err != nil || actions.Load() != 1 {
		t.Errorf("the close action ran %d times, and Shutdown says %v", actions.Load(), err)
	}
}

func TestADeviceTakesADefaultMTU(t *testing.T) {
	t.Parallel()
	ipv6 := []netip.Prefix{netip.MustParsePrefix("fd18::1/64")}
	for name, test := range map[string]struct {
		existing int // the MTU of a device that is there already
		config   tun.Config
		want     int
		refusal  string
	}{
		"new":                    {want: 1400},
		"existing":               {existing: 9000, want: 9000},
		"existing, with an MTU":  {existing: 9000, config: tun.Config{MTU: 1300}, want: 1300},
		"smallest":               {config: tun.Config{MTU: 68}, want: 68},
		"largest":                {config: tun.Config{MTU: 65535}, want: 65535},
		"largest TAP":            {config: tun.Config{MTU: 65521, TAP: true}, want: 65521},
		"negative":               {config: tun.Config{MTU: -1}, refusal: "use 68 to 65535"},
		"too large for a TAP":    {config: tun.Config{MTU: 65522, TAP: true}, refusal: "use 68 to 65521"},
		"too small for IPv6":     {config: tun.Config{MTU: 1279, Addresses: ipv6}, refusal: "use 1280 to 65535"},
		"existing and too small": {existing: 1000, config: tun.Config{Addresses: ipv6}, refusal: "use 1280 to 65535"},
	} {
		t.Run(name, func(t *testing.T) {
			h := lab.New(t).Host("host")
			if test.config.Name = "ibf0"; test.existing != 0 {
				addTuntap(h, netlink.TUNTAP_MODE_TUN, 0)
				h.Must(h.Netlink.LinkSetMTU(h.Link("ibf0"), test.existing))
			}
			var device *tun.Device
			err := h.Try(func() (err error) {
				device, err = tun.Open(test.config)
				return err
			})
			if test.refusal != "" {
				if err == nil || !strings.Contains(err.Error(), test.refusal) {
					t.Fatalf("got %v, want %q", err, test.refusal)
				}
				return
			}
			h.Must(err)
			defer device.Close()
			if kernel := h.Link("ibf0").Attrs().MTU; kernel != test.want || int(device.MTU()) != test.want {
				t.Errorf("the kernel has %d and the endpoint %d, want %d", kernel, device.MTU(), test.want)
			}
		})
	}
}

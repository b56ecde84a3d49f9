// Command app stands for your application. With the kernel's ordinary multicast sockets, it sends
// its host name and a number to a group, and prints what the others send. It joins only once.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	group := netip.MustParseAddrPort("239.1.2.3:5000")
	flag.TextVar(&group, "group", group, "the group and port")
	device := flag.String("interface", "ibf0", "the interface to join on")
	interval := flag.Duration("interval", 250*time.Millisecond, "the time between datagrams")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	go func() { log.Fatal(run(*device, group, *interval)) }()
	<-ctx.Done()
}

func run(device string, group netip.AddrPort, interval time.Duration) error {
	name, err := os.Hostname()
	if err != nil {
		return err
	}
	// This also sends by that interface, and turns off the loopback of our own datagrams.
	conn, err := net.ListenMulticastUDP("udp", awaitInterface(device), net.UDPAddrFromAddrPort(group))
	if err != nil {
		return err
	}
	log.Printf("joined %v on %s", group, device)
	go send(conn, group, name, interval)
	for buffer := make([]byte, 1500); ; {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return err
		}
		fmt.Printf("%q from %v\n", buffer[:n], from.Addr().Unmap())
	}
}

// awaitInterface is needed under Compose, where the sidecar starts after us.
func awaitInterface(name string) *net.Interface {
	log.Printf("waiting for %s", name)
	for ; ; time.Sleep(100 * time.Millisecond) {
		if link, err := net.InterfaceByName(name); err == nil && link.Flags&net.FlagUp != 0 {
			if addresses, _ := link.Addrs(); hasRoutable(addresses) {
				return link
			}
		}
	}
}

func hasRoutable(addresses []net.Addr) bool {
	for _, address := range addresses {
		if subnet, ok := address.(*net.IPNet); ok && subnet.IP.IsGlobalUnicast() {
			return true
		}
	}
	return false
}

func send(conn *net.UDPConn, group netip.AddrPort, name string, interval time.Duration) {
	for number := 0; ; number++ {
		if _, err := conn.WriteToUDPAddrPort(fmt.Appendf(nil, "%s %d", name, number), group); err != nil {
			log.Print(err)
		}
		time.Sleep(interval)
	}
}

package web

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// DefaultAddress is where the page is served unless the user says otherwise.
const DefaultAddress = "127.0.0.1:9255"

// Listener is a bound port that is not yet served.
type Listener struct {
	socket net.Listener
	host   string // as the user wrote it
}

// Listen takes a host and a port, or a port alone for loopback.
func Listen(address string) (*Listener, error) {
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = "127.0.0.1:" + address
	}
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("%.80q is no address to listen on; write one like %s", address, DefaultAddress)
	}
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --listen", err)
	}
	return &Listener{socket, host}, nil
}

// Close is for a listener that is not going to be served.
func (l *Listener) Close() { _ = l.socket.Close() }

func (l *Listener) address() netip.AddrPort { return l.socket.Addr().(*net.TCPAddr).AddrPort() }

// Exposed reports whether other machines can reach the page.
func (l *Listener) Exposed() bool { return !l.address().Addr().IsLoopback() }

// URL is where a browser on this machine finds the page.
func (l *Listener) URL() string {
	if l.address().Addr().IsUnspecified() {
		return fmt.Sprintf("http://localhost:%d/", l.address().Port())
	}
	return "http://" + l.socket.Addr().String() + "/"
}

// answersTo checks a Host header. Another site can point a name of its own at us, and so
// read the page from its visitors' browsers. The port may be any, as through an SSH tunnel.
func (l *Listener) answersTo(header string) bool {
	name := (&url.URL{Host: header}).Hostname()
	if address, err := netip.ParseAddr(name); err == nil {
		return address.IsLoopback() || l.Exposed()
	}
	return strings.EqualFold(name, "localhost") || name != "" && strings.EqualFold(name, l.host)
}

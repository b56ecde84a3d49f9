package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	// The last label has a letter, so that a mistyped address is not taken for a name.
	hostPattern = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*\.?$`)
)

// hostPort is an address as people write it. The host is a name in lower case, an IP address or empty.
type hostPort struct {
	host string
	port uint16
}

// parseHostPort forgives a missing port if there is a default, and an IPv6 address with no brackets.
func parseHostPort(text string, defaultPort uint16) (hostPort, error) {
	if strings.Contains(text, "://") {
		return hostPort{}, fmt.Errorf("%.80q is a URL; write only the host and the port", text)
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), ""
	}
	address := hostPort{host: strings.ToLower(host), port: defaultPort}
	if ip, err := netip.ParseAddr(host); err == nil {
		address.host = ip.Unmap().String()
	} else if host != "" && (len(host) > 253 || !hostPattern.MatchString(address.host)) {
		return hostPort{}, fmt.Errorf(`%.80q is no host name or address; write one like paris.example.net:%d or "[2001:db8::1]:%[2]d"`, text, DefaultPort)
	}
	if port == "" && defaultPort != 0 {
		return address, nil
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return hostPort{}, fmt.Errorf("%.80q has no valid port; end it with a colon and a number up to 65535", text)
	}
	address.port = uint16(number)
	return address, nil
}

func parseRemote(text string, defaultPort uint16) (hostPort, error) {
	if text == "" {
		return hostPort{}, errors.New("it is required; write a host and a port")
	}
	address, err := parseHostPort(text, defaultPort)
	if err != nil {
		return address, err
	}
	if ip, _ := netip.ParseAddr(address.host); address.host == "" || address.port == 0 || ip.IsUnspecified() || ip.IsMulticast() {
		return address, fmt.Errorf("%.80q names no one to send to; write a unicast host and a port", text)
	}
	return address, nil
}

// parseListen gives a bare port number the host bare. An address that is not valid means all.
func parseListen(text string, defaultPort uint16, bare netip.Addr) (netip.AddrPort, error) {
	if port, err := strconv.ParseUint(text, 10, 16); err == nil {
		return netip.AddrPortFrom(bare, uint16(port)), nil
	}
	address, err := parseHostPort(text, defaultPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ip, err := netip.ParseAddr(address.host)
	switch {
	case address.host == "localhost":
		ip = loopback
	case address.host != "" && (err != nil || ip.IsMulticast()):
		return netip.AddrPort{}, fmt.Errorf(`%.80q is no address to listen on; write one of this host's IP addresses, or ":%d" for all`, text, address.port)
	}
	return netip.AddrPortFrom(ip, address.port), nil
}

// reaches reports whether datagrams for the address plainly arrive at that socket of ours.
func (a hostPort) reaches(listen netip.AddrPort) bool {
	ip, _ := netip.ParseAddr(a.host)
	if a.host == "localhost" {
		ip = loopback
	}
	everywhere := !listen.Addr().IsValid() || listen.Addr().IsUnspecified()
	return a.port == listen.Port() && (ip == listen.Addr() && ip.IsValid() || everywhere && ip.IsLoopback())
}

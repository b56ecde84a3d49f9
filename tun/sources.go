package tun

import (
	"os"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// setting is one of an interface's IPv4 sysctls. We set it by netlink, since containers and hardened services cannot write to /proc/sys.
type setting struct {
	name   string
	number int // in the kernel's IPV4_DEVCONF list
}

var reversePath, acceptLocal = setting{"rp_filter", 8}, setting{"accept_local", 23}

func (s setting) read(device string) (value int, known bool) {
	text, err := os.ReadFile("/proc/sys/net/ipv4/conf/" + device + "/" + s.name)
	if err != nil {
		return 0, false
	}
	value, err = strconv.Atoi(strings.TrimSpace(string(text)))
	return value, err == nil
}

// set leaves a failure for 'ibfgw doctor' to find: the device works without.
func (h *host) set(s setting, value int) {
	const inetConf = 1 // IFLA_INET_CONF
	if present, known := s.read(h.name); known && present == value {
		return
	}
	request, link := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(h.link.Attrs().Index)
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(inetConf, nil).AddRtAttr(s.number, nl.Uint32Attr(uint32(value)))
	request.AddData(link)
	request.AddData(families)
	_, _ = request.Execute(unix.NETLINK_ROUTE, 0)
}

func (h *host) rememberSourceChecks() {
	for _, s := range []setting{reversePath, acceptLocal} {
		if was, known := s.read(h.name); known {
			h.undos = append(h.undos, func() error { h.set(s, was); return nil })
		}
	}
}

// relaxSourceChecks makes use of the kernel's taking the larger of the host's and the device's rp_filter, and of 2 being laxer than 1.
func (h *host) relaxSourceChecks() {
	const off, loose = 0, 2
	if !h.anySource {
		return
	}
	if h.set(acceptLocal, 1); hostFilters() {
		h.set(reversePath, loose)
	} else {
		h.set(reversePath, off)
	}
}

func hostFilters() bool {
	mode, _ := reversePath.read("all")
	return mode != 0
}

package doctor

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/kerneljoins"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

// join is a group that this host's programs have joined.
type join struct {
	group      netip.Addr
	interfaces []string
	anySource  bool
}

func neverCarried(group netip.Addr) bool {
	return reserved.NeverCarried(netip.PrefixFrom(group, group.BitLen()))
}

// readJoins leaves out the kernel's own.
func readJoins() (joins []join) {
	tables, names, places := kerneljoins.Open(), map[int]string{}, map[netip.Addr]int{}
	defer tables.Close()
	interfaces, _ := net.Interfaces() // then the names stay empty
	for _, i := range interfaces {
		names[i.Index] = i.Name
	}
	for _, entry := range tables.Read() {
		if neverCarried(entry.Group) {
			continue
		}
		if _, known := places[entry.Group]; !known {
			places[entry.Group], joins = len(joins), append(joins, join{group: entry.Group})
		}
		j := &joins[places[entry.Group]]
		j.interfaces, j.anySource = append(j.interfaces, names[entry.Interface]), j.anySource || len(entry.Sources) == 0
	}
	slices.SortFunc(joins, func(a, b join) int { return a.group.Compare(b.group) })
	return joins
}

// joinsOnDevice returns the groups that the gateway should deliver to this host.
func (e *examination) joinsOnDevice(joins []join) (groups []netip.Addr) {
	for _, j := range joins {
		if holds(e.config.Groups, j.group) && slices.Contains(j.interfaces, e.config.Device) {
			groups = append(groups, j.group)
		}
	}
	return groups
}

func (e *examination) checkNotCarried() string {
	listed := map[netip.Addr]bool{}
	if e.status != nil {
		for _, use := range e.status.NotCarried {
			if listed[use.Group] = true; !use.Chatter {
				e.noteMessage(Warn, use.Message)
			}
		}
	}
	// Such a join follows the default route, so the gateway does not hear of it.
	for _, j := range e.joins {
		if !holds(e.config.Groups, j.group) && !j.group.IsLinkLocalMulticast() && !listed[j.group] {
			e.note(Warn, fmt.Sprintf("a program on this host has joined %v on %s, which is not in groups", j.group, strings.Join(j.interfaces, ", ")),
				"if it should cross, add it there at each site that needs it, and restart the program")
		}
	}
	return "nothing is in use that the config leaves out"
}

func (e *examination) checkJoins() string {
	for _, j := range e.joins {
		if holds(e.config.Groups, j.group) {
			e.checkJoin(Warn, j)
		}
	}
	return fmt.Sprint("this host's programs have joined ", len(e.joinsOnDevice(e.joins)), " of the carried groups")
}

// checkJoin is for a carried group.
func (e *examination) checkJoin(result Result, j join) {
	device, where := e.config.Device, fmt.Sprintf("a program on this host has joined %v on %s", j.group, strings.Join(j.interfaces, ", "))
	switch {
	case e.config.Mode == gateway.ModeUserspace:
		e.note(Warn, where+", and in userspace mode the kernel's sockets get nothing from the overlay", "give it the group by subscribe, or use mode: tun")
	case !slices.Contains(j.interfaces, device):
		cure := "have it name " + device + ", or name no interface and start after the gateway"
		if j.group.IsLinkLocalMulticast() && e.config.Mode == gateway.ModeTUN {
			cure = "have it use " + device + "; Avahi and others skip a TUN device, and need mode: tap"
		}
		e.note(result, where+", and the overlay delivers on "+device, cure)
	case j.anySource && reserved.SourceSpecific(j.group):
		e.note(result, where+" without naming a source, which that range does not allow", "name one, or use a group in 239.0.0.0/8 or ff05::/16")
	}
}

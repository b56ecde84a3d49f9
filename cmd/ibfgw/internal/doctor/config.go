package doctor

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/internal/admin"
)

// checkConfig looks for what is valid, and yet does nothing.
func (e *examination) checkConfig() string {
	uncarried := func(key string, groups netip.Prefix) {
		if !slices.ContainsFunc(e.config.Groups, groups.Overlaps) {
			e.note(Warn, fmt.Sprintf("%s names %v, which is not in groups and so does not cross", key, groups), "add it to groups at each site that needs it")
		}
	}
	for _, groups := range e.config.Masquerade {
		uncarried("masquerade", groups)
	}
	for i, stream := range e.config.Streams {
		uncarried("streams", stream.Group)
		for _, earlier := range e.config.Streams[:i] {
			if earlier.Group.Bits() <= stream.Group.Bits() && earlier.Group.Contains(stream.Group.Addr()) {
				e.note(Warn, fmt.Sprintf("in streams, %v has no effect, since %v comes first and decides", stream.Group, earlier.Group), "put the narrower one first")
			}
		}
	}
	if e.status == nil {
		return "each setting has an effect"
	}
	e.checkInForce()
	for _, port := range e.status.Broadcast {
		if len(e.status.Gateways) > 1 && slices.Equal(port.Gateways, []string{e.ours.Name}) {
			e.note(Warn, fmt.Sprintf("no other site lists port %d in broadcast, so its broadcasts go nowhere", port.Port), "add it to broadcast at the other sites")
		}
	}
	return "the file is in force"
}

func (e *examination) checkInForce() {
	running, _ := admin.Get[admin.Settings](e.ctx, admin.Client(e.config.Admin), admin.RouteSettings, nil) // the first release has none to compare
	written := admin.SettingsOf(e.config)
	maps.DeleteFunc(written, func(key, value string) bool {
		inForce, known := running[key]
		return !known || inForce == value || slices.Contains([]string{"ca", "cert", "key", "crl", "admin"}, key) // a file has many paths
	})
	if len(written) > 0 {
		e.note(Warn, "the file differs from what the gateway runs with, in "+strings.Join(slices.Sorted(maps.Keys(written)), ", "),
			"send it SIGHUP, and restart it if status then says that the reload failed")
	}
}

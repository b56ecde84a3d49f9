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
	for _, stream := range e.config.Streams {
		uncarried("streams", stream.Group)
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
	if e.certificateErr == nil && e.onDisk.Fingerprint != e.ours.Fingerprint {
		e.note(Warn, "the certificate's file has changed, and the gateway still uses the old one", "send it SIGHUP")
	}
	running, _ := admin.Get[admin.Settings](e.ctx, admin.Client(e.config.Admin), admin.RouteSettings, nil) // the first release has none to compare
	written := admin.SettingsOf(e.config)
	maps.DeleteFunc(written, func(key, value string) bool {
		inForce, known := running[key]
		return !known || inForce == value || slices.Contains([]string{"ca", "cert", "key", "admin"}, key) // a file has many paths
	})
	if len(written) > 0 {
		e.note(Warn, "the file differs from what the gateway runs with, in "+strings.Join(slices.Sorted(maps.Keys(written)), ", "),
			"send it SIGHUP, and restart it if status then says that the reload failed")
	}
}

package release

import (
	"net/netip"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// The files are those of the release's init. The receivers stay joined throughout, on devices
// that each version takes over from the other.
func TestAnOverlayIsUpgradedAndRolledBackOnItsFiles(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		l, dir := lab.New(t), t.TempDir()
		berlin, hub, paris := l.Site("berlin"), l.Site("hub"), l.Site("paris")
		run(t, released.ibfgw, "init", "--dir", dir, "--keep-device", "berlin", "hub="+hub.Underlay4.String(), "paris")
		berlin.Dials(hub)
		paris.Dials(hub)
		for _, site := range l.Sites() {
			site.Program = released.ibfgw
			site.Adopt(filepath.Join(dir, site.Name))
		}
		l.Start()
		everyone := joinEverywhere(l)
		everyone.expectDelivery(sizes...)

		restart := func(site *lab.Site, v version) {
			before := site.Status().Certificate
			site.Stop()
			l.Converge() // or the old run's links could pass for the new one's
			site.Program = v.ibfgw
			l.Start(site)
			added := cmpopts.IgnoreFields(gateway.Certificate{}, "Grants", "KeyFingerprint") // the release does not show them
			if diff := cmp.Diff(before, site.Status().Certificate, cmpopts.EquateComparable(netip.Prefix{}), added); diff != "" {
				t.Errorf("the %s version reads the certificate of %s differently:\n%s", v.name, site.Name, diff)
			}
			everyone.expectDelivery(sizes...)
		}
		for _, site := range l.Sites() {
			restart(site, present)
		}
		restart(paris, released)

		// The present code renews a certificate under the old CA, for a site that runs the release.
		expiring := paris.Status().Fingerprint
		authority{present, pki.Directory(filepath.Join(dir, "pki"))}.certify(t, paris, paris.Name)
		paris.Reload()
		renewed := paris.Status().Fingerprint
		if renewed == expiring {
			t.Fatal("paris has kept its old certificate")
		}
		l.Await("berlin knows the new certificate, and the link has moved to it", func() bool {
			link := paris.LinkTo(hub)
			return link.State == "up" && !link.Renewing &&
				slices.ContainsFunc(berlin.Status().Gateways, func(g gateway.NodeStatus) bool { return g.Fingerprint == renewed })
		})
		everyone.expectDelivery(sizes...)
	})
}

package release

import (
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

var (
	group4 = netip.MustParseAddrPort("239.1.2.3:5000")
	group6 = netip.MustParseAddrPort("[ff05::1:3]:5000")
	groups = []netip.AddrPort{group4, group6}
)

// authority is a CA in a folder, and the version whose commands use it.
type authority struct {
	version
	dir pki.Directory
}

func newAuthority(t *testing.T, v version) authority {
	ca := authority{v, pki.Directory(t.TempDir())}
	run(t, v.ibfgw, "ca", "init", "--dir", string(ca.dir))
	return ca
}

// certify replaces the site's root, and its certificate and key, whose files bear the given name.
func (ca authority) certify(t *testing.T, site *lab.Site, files string) {
	out := pki.Directory(t.TempDir())
	args := []string{"ca", "issue", "--dir", string(ca.dir), "--out", string(out), "--name", site.Name}
	for _, address := range site.Claims.Addresses {
		args = append(args, "--address", address.String())
	}
	for _, network := range site.Claims.Networks {
		args = append(args, "--network", network.String())
	}
	run(t, ca.ibfgw, args...)
	root, err := os.ReadFile(ca.dir.Certificate(pki.AuthorityName))
	must(t, err)
	must(t, os.WriteFile(site.Dir.Certificate(pki.AuthorityName), root, 0o644))
	must(t, os.Rename(out.Certificate(site.Name), site.Dir.Certificate(files)))
	must(t, os.Rename(out.Key(site.Name), site.Dir.Key(files)))
}

// audience is a receiver at each site of a lab, for each group.
type audience struct {
	sites     []*lab.Site
	receivers map[netip.AddrPort][]*lab.Receiver
}

func joinEverywhere(l *lab.Lab) audience {
	a := audience{l.Sites(), map[netip.AddrPort][]*lab.Receiver{}}
	for _, group := range groups {
		for _, site := range a.sites {
			a.receivers[group] = append(a.receivers[group], site.Join("", group))
		}
	}
	return a
}

// beside returns the receivers of a group at the other sites, once the origin knows of them.
func (a audience) beside(origin *lab.Site, group netip.AddrPort) []*lab.Receiver {
	origin.TB.Helper()
	origin.AwaitMembers(group.Addr(), a.sites...)
	own := slices.Index(a.sites, origin)
	return slices.Delete(slices.Clone(a.receivers[group]), own, own+1)
}

// expectDelivery has each site send datagrams of each size to each group, and all the others get them.
func (a audience) expectDelivery(sizes ...int) {
	for _, origin := range a.sites {
		for _, group := range groups {
			sender, receivers := origin.Sender(group), a.beside(origin, group)
			for _, sender.Size = range sizes {
				sender.Deliver(3, receivers...)
			}
		}
	}
}

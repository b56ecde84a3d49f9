package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestNobodySendsMoreThanThreeCopiesInTheOverlayThatInitWrites(t *testing.T) {
	l, dir := lab.New(t), t.TempDir()
	args := []string{"init", "--dir", dir}
	for i := range 10 {
		site := l.Site(fmt.Sprint("site", i))
		args = append(args, fmt.Sprint(site.Name, "=", site.Underlay4))
	}
	if out, err := exec.Command(lab.Binary("ibfgw"), args...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	sites := l.Sites()
	for i, site := range sites {
		site.Dials(sites[:i]...).Adopt(filepath.Join(dir, site.Name))
	}
	l.Start()

	const count = 50
	sites[0].Sender(group4).Deliver(count, join(sites[0], group4, sites[1:]...)...)
	var all uint64
	for _, site := range sites {
		var sent uint64
		for _, link := range site.Status().Links {
			sent += link.SentPackets
		}
		if all += sent; sent > 3*count {
			t.Errorf("%s sent %d packets for %d", site.Name, sent, count)
		}
	}
	if all != 9*count {
		t.Errorf("%d packets crossed links, for %d to nine members", all, count)
	}
}

package gateway

import (
	"context"
	"crypto/x509"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/bulletin"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/internal/pki"
)

func (n *node) writeList(list *pki.List) {
	n.config.CRL = []string{filepath.Join(string(n.world.dir), n.name+".crl")}
	n.world.must(os.WriteFile(n.config.CRL[0], list.Encode(), 0o644))
}

func (n *node) reloadList(list *pki.List) {
	n.world.t.Helper()
	n.writeList(list)
	n.world.must(n.Reload(n.config))
}

func (n *node) certificate() *x509.Certificate { return n.settings.Load().credential.Certificate }

func (n *node) expectShutOut() {
	n.world.t.Helper()
	if status := n.Status(); len(status.Gateways) > 1 || slices.ContainsFunc(status.Links, func(l LinkStatus) bool { return l.State == "up" }) {
		n.world.t.Fatalf("%s still has %d gateways, and the links %+v", n.name, len(status.Gateways), status.Links)
	}
}

func TestAListFromAnyGatewayShutsOneOutEverywhere(t *testing.T) {
	// The revoked gateway is the only way between the others, and may itself be the one that is told.
	for told := range 3 {
		inWorld(t, func(w *world) {
			revoked := w.add(w.add())
			w.add(revoked)
			w.start()
			w.nodes[told].reloadList(w.ca.List(nil, revoked.certificate()))
			time.Sleep(100 * time.Millisecond)
			if first := w.nodes[0]; len(first.Status().Gateways) > 1 || first.link(revoked).State != "up" {
				t.Errorf("at first it should have only its session, to pass the list on: %+v", first.Status())
			}
			time.Sleep(time.Second)
			revoked.expectShutOut()
			if problem := revoked.problem("certificate"); !strings.Contains(problem, "is revoked") {
				t.Errorf("it says %q", problem)
			}
		})
	}
}

func TestAListOutlivesItsGatewayAndNoOlderOneUndoesIt(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.add()
		told, revoked, forgetful := w.add(hub), w.add(hub), w.add(hub)
		w.start()
		// So many that the list takes several pages.
		older := &pki.List{Number: big.NewInt(7)}
		for serial := range int64(3000) {
			older.Entries = append(older.Entries, x509.RevocationListEntry{SerialNumber: big.NewInt(serial + 1), RevocationTime: time.Now()})
		}
		older = w.ca.List(older)
		told.reloadList(w.ca.List(older, revoked.certificate()))
		time.Sleep(time.Second)
		told.kill()
		forgetful.reloadList(older)
		time.Sleep(15 * time.Minute)
		revoked.expectShutOut()

		late := w.add(hub)
		late.start()
		time.Sleep(time.Second)
		revoked.dial(late, 0)
		w.must(revoked.Reload(revoked.config))
		time.Sleep(time.Second)
		revoked.expectShutOut()
		announcers := 0
		for _, n := range []*node{hub, forgetful, late} {
			announcers += len(bulletin.Read(late.overlay.Database.Pages(linkstate.RevocationLists, n.overlay.Database.Self(), bulletin.MaxPages)))
		}
		if lists := late.Status().Revocations; len(lists) != 1 || lists[0].Number != "9" || announcers != 1 {
			t.Errorf("the latecomer has %+v, which %d announce", lists, announcers)
		}

		forgetful.reloadList(w.ca.List(nil, hub.certificate())) // as after the CA's file was lost
		if time.Sleep(time.Second); !strings.Contains(forgetful.problem("certificate"), "the overlay has the newer number 9") {
			t.Errorf("a list that has no effect gives %q", forgetful.problem("certificate"))
		}
	})
}

func TestReplacedFilesAreTakenOverWithNoSignalAndNoLoss(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		far, revoked := w.add(origin), w.add(origin)
		// As Kubernetes lays out a secret: each file is a link into a folder, which is itself a link.
		secret := t.TempDir()
		swap := func(target pki.Directory) {
			w.must(os.Symlink(string(target), filepath.Join(secret, "..next")))
			w.must(os.Rename(filepath.Join(secret, "..next"), filepath.Join(secret, "..data")))
		}
		renew := func() (pki.Directory, string) {
			credential := w.ca.Gateway(origin.name, "198.18.0.1/16")
			return w.ca.Save(credential), pki.FingerprintOf(credential.Certificate).String()
		}
		for _, path := range []*string{&origin.config.CA, &origin.config.Cert, &origin.config.Key} {
			name := filepath.Base(*path)
			*path = filepath.Join(secret, name)
			w.must(os.Symlink(filepath.Join("..data", name), *path))
		}
		first := w.ca.List(nil)
		origin.writeList(first)
		swap(w.dir)
		w.start()
		m, sent := far.join(testGroup), 0
		time.Sleep(time.Second)
		expectAfter := func(seconds int, fingerprint string, troubled bool) {
			t.Helper()
			origin.send(testGroup, sent, sent+10*seconds, 100*time.Millisecond)
			sent += 10 * seconds
			known := far.Status().Gateways[0].Fingerprint
			if problem := origin.problem("certificate"); known != fingerprint || (problem != "") != troubled {
				t.Fatalf("the others know %s, and not %s; the gateway says %q", known, fingerprint, problem)
			}
		}

		second, secondPrint := renew()
		swap(second)
		expectAfter(5, secondPrint, false)

		// Half of a pair holds up neither the stream nor a list.
		third, thirdPrint := renew()
		w.must(os.Rename(third.Certificate(origin.name), second.Certificate(origin.name)))
		origin.writeList(w.ca.List(first, revoked.certificate()))
		expectAfter(6, secondPrint, false)
		revoked.expectShutOut()
		expectAfter(10, secondPrint, true)
		w.must(os.Rename(third.Key(origin.name), second.Key(origin.name)))
		expectAfter(7, thirdPrint, false)
		m.expectEachOnce(t, 0, sent)
	})
}

func TestNoGatewayCanKeepTheOthersRekeying(t *testing.T) {
	inWorld(t, func(w *world) {
		heeds := w.add()
		denies, asker := w.add(heeds), w.add(heeds)
		denies.config.Policy.Rules = []Rule{{Action: Deny, Origin: asker.name}}
		w.start()
		ctx, cancel := context.WithTimeout(w.t.Context(), 50*time.Second)
		defer cancel()
		for ctx.Err() == nil {
			_, _ = asker.Rekey(ctx) // it fails as the time ends
		}
		expect := func(n *node, generation uint32, problem string) {
			t.Helper()
			if got := n.Status().KeyGeneration; got != generation || !strings.Contains(n.problem("limit"), problem) {
				t.Errorf("%s is at generation %d, and says %q", n.name, got, n.problem("limit"))
			}
		}
		expect(heeds, 3, "g3 asks for new keys more often")
		expect(denies, 0, "g3 asks for new keys, and is ignored")
		time.Sleep(15 * time.Second)
		expect(heeds, 4, "") // the last request was put off, and not lost
	})
}

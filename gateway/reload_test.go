package gateway

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// The certificate is good, and only the record that would announce it is too big.
func TestAReloadThatFailsLateChangesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		receiver := w.add(origin)
		w.start()
		v := receiver.view(testGroup)
		time.Sleep(time.Second)

		claims := pki.Claims{Name: receiver.name, Addresses: testpki.Prefixes("198.18.9.9/16")}
		for i := range 250 {
			claims.Networks = append(claims.Networks, netip.MustParsePrefix(fmt.Sprintf("fd00:1111:2222:3333:4444:%x::/96", i)))
		}
		bulky := w.ca.Until(time.Now().Add(time.Hour), claims)
		w.must(w.dir.Save("bulky", bulky.Certificate, bulky.Key))
		config, before := receiver.config, receiver.Status().Fingerprint
		config.Cert, config.Key = w.dir.Certificate("bulky"), w.dir.Key("bulky")
		w.must(os.WriteFile(config.Cert, bytes.Repeat(pki.EncodeCertificate(bulky.Certificate), 3), 0o600))
		config.Policy.Blocked = []string{origin.Status().Fingerprint}

		origin.playThrough(brief, func() {
			if err := receiver.Reload(config); err == nil || !strings.Contains(err.Error(), "passes the limit") {
				t.Errorf("the reload says %v", err)
			}
		})
		if verdict, status := v.judge(brief), receiver.Status(); !verdict.whole() || status.Fingerprint != before || len(status.Problems) != 1 {
			t.Errorf("%+v, with the problems %v", verdict, status.Problems)
		}
	})
}

func TestAReloadOfARenewedRootEndsTheWarning(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.add()
		writeRoot := func(lifetime time.Duration) {
			root := *w.ca.Certificate
			root.NotAfter = time.Now().Add(lifetime)
			der, err := x509.CreateCertificate(rand.Reader, &root, &root, root.PublicKey, w.ca.Key)
			w.must(err)
			w.must(os.WriteFile(n.config.CA, pki.EncodeCertificate(&x509.Certificate{Raw: der}), 0o600))
		}
		writeRoot(time.Hour)
		if w.start(); n.problem("certificate") == "" {
			t.Fatal("there is no warning")
		}
		writeRoot(pki.DefaultCALifetime)
		w.must(n.Reload(n.config))
		if time.Sleep(2 * time.Second); n.problem("certificate") != "" {
			t.Errorf("the gateway still says %q", n.problem("certificate"))
		}
	})
}

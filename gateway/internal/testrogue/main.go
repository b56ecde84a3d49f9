// Command testrogue is a certified gateway that misbehaves, for the namespace tests. It is never
// installed. Each line of input names a misdeed, such as a kind of forged packet, which has
// that line as its payload. The line is echoed once that is done.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/sirupsen/logrus"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/overlay"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/netstack"
)

func main() {
	var (
		dir   string
		peers []link.Target
		f     forger
	)
	flag.StringVar(&dir, "dir", "", "the folder with ca.crt, gateway.crt and gateway.key")
	flag.Func("peer", "a gateway to dial; repeat for more", func(text string) error {
		peer, err := netip.ParseAddrPort(text)
		peers = append(peers, link.Target{Host: peer.Addr().String(), Port: peer.Port(), Cost: link.DefaultCost})
		return err
	})
	flag.TextVar(&f.group, "group", f.group, "the group and port to send to")
	flag.StringVar(&f.victim, "victim", "", "the gateway to impersonate")
	flag.StringVar(&f.target, "target", "", "the neighbour to send forgeries to")
	flag.Parse()

	var err error
	if f.overlay, err = join(pki.Directory(dir), peers, &f.meddler); err != nil {
		logrus.Fatal(err)
	}
	f.meddler.links.Store(f.overlay.Links)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if err := f.act(lines.Text()); err != nil {
			logrus.Fatal(err)
		}
		fmt.Println(lines.Text())
	}
}

// noSite has joined nothing.
type noSite struct{}

func (noSite) FromOverlay(stack.PacketBufferList) {}

func join(dir pki.Directory, peers []link.Target, stage netstack.Stage) (*overlay.Overlay, error) {
	roots, rootsErr := pki.ReadCertificates(dir.Certificate(pki.AuthorityName))
	chain, chainErr := pki.ReadCertificates(dir.Certificate("gateway"))
	key, keyErr := pki.ReadKey(dir.Key("gateway"))
	transport, listenErr := underlay.Listen(netip.AddrPort{}, underlay.Options{})
	if err := errors.Join(rootsErr, chainErr, keyErr, listenErr); err != nil {
		return nil, err
	}
	credential, err := pki.NewCredential(chain, key)
	if err != nil {
		return nil, err
	}
	log := logrus.StandardLogger()
	o, err := overlay.New(overlay.Config{
		Transport: transport, KeyPeriod: ibfproto.DefaultKeyPeriod, LinkTimeout: 5 * time.Second, KeyUpdate: time.Minute,
		Stages: []netstack.Stage{stage}, Drops: drops.New(), Problems: problems.NewBoard(log), Log: log,
	}, overlay.Settings{
		Credential: credential, Trust: pki.NewTrust(roots, nil), MaxForgery: ibfproto.DefaultMaxForgery,
		Peers: peers,
	})
	if err == nil {
		o.Start(noSite{})
	}
	return o, err
}

// Command testrogue is a certified gateway that misbehaves, for the namespace tests. It is never
// installed. Its control plane is honest. Each line of input sends one kind of forged packet,
// with that line as its payload, and is echoed once that is done.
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
)

func main() {
	var (
		dir  string
		peer netip.AddrPort
		f    forger
	)
	flag.StringVar(&dir, "dir", "", "the folder with ca.crt, gateway.crt and gateway.key")
	flag.TextVar(&peer, "peer", peer, "the gateway to dial")
	flag.TextVar(&f.group, "group", f.group, "the group and port to send to")
	flag.StringVar(&f.victim, "victim", "", "the gateway to impersonate")
	flag.Parse()

	var err error
	if f.overlay, err = join(pki.Directory(dir), peer); err != nil {
		logrus.Fatal(err)
	}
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

func join(dir pki.Directory, peer netip.AddrPort) (*overlay.Overlay, error) {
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
		Drops: drops.New(), Problems: problems.NewBoard(log), Log: log,
	}, overlay.Settings{
		Credential: credential, Trust: pki.NewTrust(roots, nil), MaxForgery: ibfproto.DefaultMaxForgery,
		Peers: []link.Target{{Host: peer.Addr().String(), Port: peer.Port(), Cost: link.DefaultCost}},
	})
	if err == nil {
		o.Start(noSite{})
	}
	return o, err
}

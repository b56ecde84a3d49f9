package lab

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// Site is a host with a gateway.
type Site struct {
	*Host
	Underlay4, Underlay6 netip.Addr
	Overlay4, Overlay6   netip.Addr
	Claims               pki.Claims
	Credential           *pki.Credential
	Dir                  pki.Directory
	Program              string   // the ibfgw of its next commands, and so of its next Start
	Env                  []string // for its commands
	Gateway              *Process // nil until Start

	peers    []peer
	settings map[string]string
	adopted  string // the config that another wrote, if any
}

type peer struct {
	site    *Site
	address netip.Addr
	cost    int
	rate    string // if any
}

// Site adds a site on the Internet. Its certificate names the networks too.
func (l *Lab) Site(name string, networks ...string) *Site {
	l.TB.Helper()
	// The Internet stands still whenever the test does, and the gateways do not.
	s := l.UnpluggedSite(name, networks...).Set("link_timeout", "5s")
	l.Internet().Attach(s.Host, netip.PrefixFrom(s.Underlay4, 24), netip.PrefixFrom(s.Underlay6, 64))
	return s
}

// UnpluggedSite adds a site with no interface, for a Bridge's Plug.
func (l *Lab) UnpluggedSite(name string, networks ...string) *Site {
	l.TB.Helper()
	number := len(l.sites) + 1
	address := func(format string) netip.Addr { return netip.MustParseAddr(fmt.Sprintf(format, number)) }
	s := &Site{
		Host: l.Host(name), settings: map[string]string{}, Dir: pki.Directory(l.TB.TempDir()), Program: Binary("ibfgw"),
		Underlay4: address("192.0.2.%d"), Underlay6: address("2001:db8::%d"), Overlay4: address("198.18.0.%d"), Overlay6: address("fd18::%d"),
	}
	s.Claims = pki.Claims{Name: name, Networks: testpki.Prefixes(networks...), Addresses: []netip.Prefix{
		netip.PrefixFrom(s.Overlay4, 24), netip.PrefixFrom(s.Overlay6, 64),
	}}
	s.Trust(l.CA)
	s.Certify(l.CA, pki.DefaultLifetime)
	l.sites = append(l.sites, s)
	return s
}

// Plug makes the bridge the site's underlay.
func (b *Bridge) Plug(s *Site) (port string) {
	b.TB.Helper()
	return b.Attach(s.Host, "eth0", s.Underlay4.String()+"/24", s.Underlay6.String()+"/64")
}

// Trust replaces the site's file of roots.
func (s *Site) Trust(authorities ...*testpki.CA) {
	var roots []byte
	for _, ca := range authorities {
		roots = append(roots, pki.EncodeCertificate(ca.Certificate)...)
	}
	s.Must(os.WriteFile(s.Dir.Certificate(pki.AuthorityName), roots, 0o644))
}

// Certify replaces the site's certificate and key by new ones for its Claims.
func (s *Site) Certify(ca *testpki.CA, lifetime time.Duration) {
	s.TB.Helper()
	s.Credential = ca.Until(time.Now().Add(lifetime), s.Claims)
	s.Must(os.RemoveAll(s.Dir.Certificate("gateway")))
	s.Must(os.RemoveAll(s.Dir.Key("gateway")))
	s.Must(s.Dir.Save("gateway", s.Credential.Certificate, s.Credential.Key))
}

// Dials adds peers at the default cost.
func (s *Site) Dials(peers ...*Site) *Site {
	for _, other := range peers {
		s.DialsAt(other, other.Underlay4, 10)
	}
	return s
}

// Measured is the cost of a peer whose entry has none.
const Measured = 0

// DialsAt adds a peer.
func (s *Site) DialsAt(other *Site, address netip.Addr, cost int) *Site {
	s.peers = append(s.peers, peer{site: other, address: address, cost: cost})
	return s
}

// LimitsPeer puts a rate on the entries of a peer that it dials, for the next Start or Reload.
func (s *Site) LimitsPeer(other *Site, rate string) *Site {
	for i := range s.peers {
		if s.peers[i].site == other {
			s.peers[i].rate = rate
		}
	}
	return s
}

// Forgets removes a peer.
func (s *Site) Forgets(other *Site) {
	s.peers = slices.DeleteFunc(s.peers, func(p peer) bool { return p.site == other })
}

// Set gives a config key a value in YAML, for the next Start or Reload.
func (s *Site) Set(key, value string) *Site {
	s.settings[key] = value
	return s
}

// Unset removes a config key.
func (s *Site) Unset(key string) *Site {
	delete(s.settings, key)
	return s
}

// Sites returns all the sites, in the order of their making.
func (l *Lab) Sites() []*Site { return l.sites }

// Set does so at every site.
func (l *Lab) Set(key, value string) {
	for _, s := range l.sites {
		s.Set(key, value)
	}
}

// Config returns the path of the config.
func (s *Site) Config() string { return filepath.Join(string(s.Dir), "ibfgw.yaml") }

// Adopt moves the site to a folder that 'ibfgw init' wrote. The config there stays, with the admin
// socket and the settings after it. It names the peers, so Dials only tells Converge of them.
func (s *Site) Adopt(dir string) {
	s.TB.Helper()
	s.Dir = pki.Directory(dir)
	text, err := os.ReadFile(s.Config())
	s.Must(err)
	s.adopted = string(text)
}

// WriteConfig writes the config as it is now.
func (s *Site) WriteConfig() {
	var text strings.Builder
	if s.adopted != "" {
		text.WriteString(s.adopted + "admin: admin.sock\n")
	} else {
		text.WriteString("ca: ca.crt\ncert: gateway.crt\nkey: gateway.key\nadmin: admin.sock\npeers:\n")
		for _, p := range s.peers {
			fmt.Fprintf(&text, "  - {address: %q", p.address)
			if p.cost != Measured {
				fmt.Fprintf(&text, ", cost: %d", p.cost)
			}
			if p.rate != "" {
				fmt.Fprintf(&text, ", rate: %q", p.rate)
			}
			text.WriteString("}\n")
		}
	}
	for _, key := range slices.Sorted(maps.Keys(s.settings)) {
		fmt.Fprintf(&text, "%s: %s\n", key, s.settings[key])
	}
	s.Must(os.WriteFile(s.Config(), []byte(text.String()), 0o644))
}

// Command starts an ibfgw command with the site's config.
func (s *Site) Command(args ...string) *Process {
	s.TB.Helper()
	cmd := exec.Command(s.Program, append(args, "--config", s.Config())...)
	cmd.Env = append(cmd.Environ(), s.Env...)
	return s.Host.Start(cmd)
}

// Output runs an ibfgw command, which must succeed, with the site's config.
func (s *Site) Output(args ...string) string {
	s.TB.Helper()
	return s.Run(s.Program, append(args, "--config", s.Config())...)
}

// Start runs the gateway, and waits until it has started.
func (s *Site) Start() {
	s.TB.Helper()
	s.launch()
	s.Gateway.AwaitOutput("gateway started")
}

func (s *Site) launch() {
	s.WriteConfig()
	s.Gateway = s.Command("run")
}

// Stop stops the gateway cleanly.
func (s *Site) Stop() {
	s.TB.Helper()
	s.Gateway.Signal(syscall.SIGTERM)
	if code := s.Gateway.Wait(); code != 0 {
		s.TB.Fatalf("%s exited with %d", s.Name, code)
	}
}

// Kill ends the gateway at once.
func (s *Site) Kill() {
	s.Gateway.Signal(syscall.SIGKILL)
	s.Gateway.Wait()
}

// Reload writes the config, and waits until the gateway has taken it.
func (s *Site) Reload() {
	s.TB.Helper()
	reloads := func() int { return strings.Count(s.Gateway.Stderr(), "config reloaded") }
	before := reloads()
	s.WriteConfig()
	s.Gateway.Signal(syscall.SIGHUP)
	s.Await(s.Name+" has reloaded", func() bool { return reloads() > before })
}

// Sent reports whether an underlay packet comes from the site.
func (s *Site) Sent(p *Packet) bool { return p.Source == s.Underlay4 || p.Source == s.Underlay6 }

// Gets reports whether an underlay packet goes to the site.
func (s *Site) Gets(p *Packet) bool {
	return p.Destination == s.Underlay4 || p.Destination == s.Underlay6
}

// Start runs the gateways, or all of them, and waits until they have converged.
func (l *Lab) Start(sites ...*Site) {
	l.TB.Helper()
	if len(sites) == 0 {
		sites = l.sites
	}
	for _, s := range sites {
		s.launch()
	}
	for _, s := range sites {
		s.Gateway.AwaitOutput("gateway started")
	}
	l.Converge()
}

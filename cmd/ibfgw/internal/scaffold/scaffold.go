// Package scaffold writes the files of a new overlay.
package scaffold

import (
	"bytes"
	"cmp"
	_ "embed" // for the template
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/pki"
)

//go:embed config.yaml.tmpl
var configText string

const (
	configName = "ibfgw.yaml"
	pkiFolder  = "pki"
)

// Overlay is what to write.
type Overlay struct {
	Dir        string
	Sites      []Site
	Subnets    []netip.Prefix
	Mode       string
	KeepDevice bool
}

// Site is one gateway. With no address, nobody dials it.
type Site struct{ Name, Address string }

// ParseSites reads arguments of the form NAME or NAME=ADDRESS. Write checks them.
func ParseSites(args []string) (sites []Site) {
	for _, arg := range args {
		name, address, _ := strings.Cut(arg, "=")
		sites = append(sites, Site{name, address})
	}
	return sites
}

// Exists reports whether every site has its config.
func (o Overlay) Exists() bool {
	return !slices.ContainsFunc(o.Sites, func(site Site) bool {
		_, err := os.Stat(filepath.Join(o.Dir, site.Name, configName))
		return err != nil
	})
}

// Write overwrites nothing, and takes back its files if it fails. It then says what to do next.
func (o Overlay) Write(out io.Writer) (err error) {
	if err := o.check(); err != nil {
		return err
	}
	files := &journal{}
	defer func() {
		if err != nil {
			files.undo()
		}
	}()
	authority, err := pki.NewAuthority(time.Now().Add(pki.DefaultCALifetime))
	if err != nil {
		return err
	}
	if err := files.savePair(pki.Directory(filepath.Join(o.Dir, pkiFolder)), pki.AuthorityName, authority.Certificate, authority.Key); err != nil {
		return err
	}
	var steps strings.Builder
	for i, site := range o.Sites {
		config, err := o.writeSite(i, authority, files)
		if err != nil {
			return fmt.Errorf("site %s: %w", site.Name, err)
		}
		fmt.Fprintf(&steps, "  ibfgw run --config %s\n", config)
	}
	fmt.Fprintf(out, "Wrote a CA to %s; keep its key to yourself. Copy each site's folder to its machine, and run there:\n\n%s",
		filepath.Join(o.Dir, pkiFolder), &steps)
	return nil
}

func (o Overlay) check() error {
	for i, site := range o.Sites {
		if err := pki.CheckName(site.Name); err != nil {
			return err
		}
		if site.Name == pkiFolder || site.Name == pki.AuthorityName || slices.ContainsFunc(o.Sites[:i], func(s Site) bool { return s.Name == site.Name }) {
			return fmt.Errorf("the name %s is taken; give each site another", site.Name)
		}
	}
	if len(o.Sites) > 1 && !slices.ContainsFunc(o.Sites, func(s Site) bool { return s.Address != "" }) {
		return fmt.Errorf("no site can be dialled; give at least one a host, as in %s=%[1]s.example.net", o.Sites[0].Name)
	}
	return nil
}

func (o Overlay) writeSite(index int, authority *pki.Authority, files *journal) (config string, err error) {
	site := o.Sites[index]
	claims := pki.Claims{Name: site.Name}
	for _, subnet := range o.Subnets {
		address := subnet.Masked().Addr()
		for range index + 1 {
			address = address.Next()
		}
		if !subnet.Contains(address.Next()) { // the last is the broadcast address
			return "", fmt.Errorf("the subnet %v is full; name a larger one", subnet)
		}
		claims.Addresses = append(claims.Addresses, netip.PrefixFrom(address, subnet.Bits()))
	}
	credential, err := authority.Issue(claims, time.Now().Add(pki.DefaultLifetime))
	if err != nil {
		return "", err
	}
	text, err := o.configFor(site, claims)
	if err != nil {
		return "", err
	}
	dir := pki.Directory(filepath.Join(o.Dir, site.Name))
	config = filepath.Join(string(dir), configName)
	if err := files.savePair(dir, site.Name, credential.Certificate, credential.Key); err != nil {
		return "", err
	}
	if err := cmp.Or(files.create(dir.Certificate(pki.AuthorityName), pki.EncodeCertificate(authority.Certificate)), files.create(config, text)); err != nil {
		return "", err
	}
	// The gateway's own reader judges the addresses and the mode.
	loaded, err := gateway.LoadConfig(config)
	if err == nil {
		_, err = loaded.Check()
	}
	return config, cmp.Or(errors.Unwrap(err), err) // without the name of a file that is about to go
}

func (o Overlay) configFor(site Site, claims pki.Claims) ([]byte, error) {
	port := strconv.Itoa(gateway.DefaultPort)
	if _, named, err := net.SplitHostPort(site.Address); err == nil {
		port = named
	} else if site.Address == "" && o.Mode == string(gateway.ModeUserspace) {
		port = "0" // nobody dials it, and several may share a host
	}
	var text bytes.Buffer
	err := template.Must(template.New(configName).Parse(configText)).Execute(&text, struct {
		Overlay
		pki.Claims
		Listen string
		Peers  []Site
	}{o, claims, ":" + port, slices.DeleteFunc(slices.Clone(o.Sites), func(s Site) bool { return s == site || s.Address == "" })})
	return text.Bytes(), err
}

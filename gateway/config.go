package gateway

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/yamlconf"
	"github.com/ibfgw/ibfgw/internal/admin"
	"github.com/ibfgw/ibfgw/internal/bitrate"
	"github.com/ibfgw/ibfgw/internal/textfile"
)

// DefaultPort is the TCP and UDP port of an address that names none.
const DefaultPort = 4254

// Config is a gateway's settings. Only CA, Cert and Key are required, and any other field that
// is zero takes its default. docs/configuration.md explains each by its YAML key.
type Config struct {
	CA   string `yaml:"ca"` // the paths of PEM files
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// Domains are other organisations, whose roots are believed only so far.
	Domains []Domain `yaml:"domains"`
	CRL     []string `yaml:"crl"` // the paths of revocation lists

	Listen string `yaml:"listen"`
	Peers  []Peer `yaml:"peers"`
	// Repair is how long a link may take to get a lost datagram back, or RepairOff.
	Repair time.Duration `yaml:"repair" can:"off"`
	// Rate is the most that we send on all links together.
	Rate        Rate  `yaml:"rate"`
	TCPFallback *bool `yaml:"tcp_fallback"` // true by default

	Mode       Mode           `yaml:"mode"`
	Device     string         `yaml:"device"`
	KeepDevice bool           `yaml:"keep_device"`
	MTU        int            `yaml:"mtu"`
	Groups     []netip.Prefix `yaml:"groups"`
	Streams    []Stream       `yaml:"streams"` // the first match decides
	LAN        []string       `yaml:"lan"`
	Upstream   []string       `yaml:"upstream"`   // interfaces on which to join what the overlay wants
	PIM        []string       `yaml:"pim"`        // those of LAN on which routers' joins count
	Broadcast  []int          `yaml:"broadcast"`  // UDP ports
	Masquerade []netip.Prefix `yaml:"masquerade"` // groups
	Policy     Policy         `yaml:"policy"`
	Publish    []Publication  `yaml:"publish"`
	Subscribe  []Subscription `yaml:"subscribe"`

	// Admin is the path of the socket for 'ibfgw status' and its like. LoadConfig gives it a
	// default; a Config that a program builds has no socket unless it names one.
	Admin   string `yaml:"admin"`
	Metrics string `yaml:"metrics"`
	// LogLevel and LogFormat are for 'ibfgw run'. A program brings its own logger.
	LogLevel  string `yaml:"log_level"`
	LogFormat string `yaml:"log_format"`

	KeyPeriod       time.Duration `yaml:"key_period"`
	LinkKeyPeriod   time.Duration `yaml:"link_key_period"`
	LinkTimeout     time.Duration `yaml:"link_timeout"`
	QueryInterval   time.Duration `yaml:"query_interval"`
	IGMPVersion     int           `yaml:"igmp_version"`
	MLDVersion      int           `yaml:"mld_version"`
	MaxForgery      float64       `yaml:"max_forgery"`
	MaxShim         int           `yaml:"max_shim"`
	MaxFanout       int           `yaml:"max_fanout"`
	Trail           bool          `yaml:"trail"`
	DeleteUsed      bool          `yaml:"delete_used"`
	Offload         *bool         `yaml:"offload"`          // true by default
	ReflectionGuard *bool         `yaml:"reflection_guard"` // true by default with a LAN or an upstream

	source   *yamlconf.Source // nil unless it came from a file
	unpriced []string         // the addresses of the peers whose cost is a default that we filled in
}

// Mode says how the host's applications reach the overlay.
type Mode string

// The modes.
const (
	ModeTUN       Mode = "tun"
	ModeTAP       Mode = "tap"
	ModeUserspace Mode = "userspace" // no device, and no privileges
)

// Domain is another organisation's CA, and what it may issue.
type Domain struct {
	CA    string   `yaml:"ca"`    // the path of a PEM file
	Names []string `yaml:"names"` // in which * stands for any run of characters
	// Ranges must hold each device's address, and each network and source grant whole.
	Ranges []netip.Prefix `yaml:"ranges"`
}

// Peer is a gateway to dial. A name with several addresses stands for all of them.
type Peer struct {
	Address string `yaml:"address,short"`
	Cost    int    `yaml:"cost"` // with none it is measured, although LoadConfig then shows the least, 10
	Rate    Rate   `yaml:"rate"` // of this link, each way
}

// RepairOff is the value of Config.Repair that turns it off.
const RepairOff time.Duration = yamlconf.Off

// Rate is in bits a second, with all headers. Zero is no limit.
type Rate uint64

// String writes the rate as a config does.
func (r Rate) String() string { return bitrate.Format(uint64(r)) }

// UnmarshalText reads a rate such as 7.5Mbit.
func (r *Rate) UnmarshalText(text []byte) error {
	rate, err := bitrate.Parse(string(text))
	*r = Rate(rate)
	return err
}

// Stream says how to send the groups of a prefix, for what enters the overlay at this gateway.
type Stream struct {
	Group netip.Prefix `yaml:"group"`
	// Protect sends each packet on two trees that share as little as the overlay allows.
	Protect bool `yaml:"protect"`
	// Seal keeps the gateways on the way from reading or changing it.
	Seal bool `yaml:"seal"`
	// To names the only gateways that get it; * stands for any run of characters. With nil, any may.
	To []string `yaml:"to" can:"empty"`
}

// Policy says what the gateway is willing to handle.
type Policy struct {
	Transit *bool    `yaml:"transit"` // true by default
	Rules   []Rule   `yaml:"rules"`   // the first match decides; the default is to allow
	Blocked []string `yaml:"blocked"` // SHA-256 fingerprints of certificates, or of keys
}

// Rule matches the flows that fit all of its fields that are set.
type Rule struct {
	Action Action       `yaml:"action"`
	Origin string       `yaml:"origin"` // a gateway's name
	Group  netip.Prefix `yaml:"group"`  // the destination, which may be unicast too
	Source netip.Prefix `yaml:"source"`
}

// Action is what a rule does.
type Action string

// The actions.
const (
	Allow Action = "allow"
	Deny  Action = "deny"
)

// Publication sends the datagrams that arrive at a plain UDP socket to a group.
type Publication struct {
	Listen string         `yaml:"listen"`
	Group  netip.AddrPort `yaml:"group"`
}

// Subscription sends a group's datagrams to a plain UDP address.
type Subscription struct {
	Group   netip.AddrPort `yaml:"group"`
	To      string         `yaml:"to"`
	Sources []netip.Addr   `yaml:"sources"` // none means any
}

// LoadConfig reads and validates a YAML file, and fills in the defaults. It does not open the
// certificates; [Config.Check] and [Start] do. An error names the file, line, key and cure.
// With an error the Config is empty but for Admin, if the file still tells it: a gateway may be
// running on an earlier version of the file.
func LoadConfig(path string) (Config, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return Config{}, err
	}
	config, err := parseConfig(path, text)
	if err != nil {
		if rest, restErr := decodeConfig(path, bytes.Join(socketKeys.FindAll(text, 3), []byte("\n"))); restErr == nil {
			config.Admin = rest.Admin
		}
	}
	return config, err
}

// socketKeys matches the lines that decide where the admin socket is. A third can only be one too many.
var socketKeys = regexp.MustCompile(`(?m)^(cert|admin):.*`)

func parseConfig(path string, text []byte) (Config, error) {
	config, err := decodeConfig(path, text)
	if err != nil {
		return Config{}, err
	}
	valid, err := validate(config)
	if err != nil {
		return Config{}, err
	}
	return valid.Config, nil
}

// decodeConfig makes the paths absolute, and checks no value.
func decodeConfig(path string, text []byte) (config Config, err error) {
	if config.source, err = yamlconf.Decode(path, text, &config, os.LookupEnv); err != nil {
		return Config{}, err
	}
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return Config{}, err
	}
	for _, file := range append(config.certificateFiles(), &config.Admin) {
		if *file != "" && !filepath.IsAbs(*file) {
			*file = filepath.Join(folder, *file)
		}
	}
	if config.Admin == "" && config.Cert != "" {
		config.Admin = admin.DefaultPath(config.Cert)
	}
	return config, nil
}

// certificateFiles returns the paths of all files with certificates, keys and lists.
func (c *Config) certificateFiles() []*string {
	files := []*string{&c.CA, &c.Cert, &c.Key}
	for i := range c.Domains {
		files = append(files, &c.Domains[i].CA)
	}
	for i := range c.CRL {
		files = append(files, &c.CRL[i])
	}
	return files
}

// Check validates the config and its certificates, and describes ours. It changes nothing.
func (c Config) Check() (Certificate, error) {
	valid, err := prepareToStart(c)
	if err != nil {
		return Certificate{}, err
	}
	return describeCertificate(valid.verified), nil
}

// clone shares no memory with c, so that the caller may change c while a gateway runs.
func (c Config) clone() Config {
	c.Peers, c.Groups, c.LAN = slices.Clone(c.Peers), slices.Clone(c.Groups), slices.Clone(c.LAN)
	c.Upstream, c.PIM, c.Broadcast, c.Masquerade = slices.Clone(c.Upstream), slices.Clone(c.PIM), slices.Clone(c.Broadcast), slices.Clone(c.Masquerade)
	c.unpriced = slices.Clone(c.unpriced)
	c.Policy.Rules, c.Policy.Blocked = slices.Clone(c.Policy.Rules), slices.Clone(c.Policy.Blocked)
	c.Streams, c.Publish, c.Subscribe = slices.Clone(c.Streams), slices.Clone(c.Publish), slices.Clone(c.Subscribe)
	c.Domains, c.CRL = slices.Clone(c.Domains), slices.Clone(c.CRL)
	for i, domain := range c.Domains {
		c.Domains[i].Names, c.Domains[i].Ranges = slices.Clone(domain.Names), slices.Clone(domain.Ranges)
	}
	for i := range c.Streams {
		c.Streams[i].To = slices.Clone(c.Streams[i].To)
	}
	for i := range c.Subscribe {
		c.Subscribe[i].Sources = slices.Clone(c.Subscribe[i].Sources)
	}
	for _, flag := range []**bool{&c.Policy.Transit, &c.TCPFallback, &c.Offload, &c.ReflectionGuard} {
		if *flag != nil {
			*flag = new(**flag)
		}
	}
	return c
}

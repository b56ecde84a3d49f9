package gateway

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testdocs"
	"github.com/ibfgw/ibfgw/internal/testpki"
	"github.com/ibfgw/ibfgw/internal/textfile"
)

const (
	goldenConfig = "testdata/v1/berlin.yaml"
	required     = "ca: ca.crt\ncert: berlin.crt\nkey: berlin.key\n"
)

var sameConfig = cmp.Options{cmpopts.IgnoreUnexported(Config{}), cmpopts.EquateComparable(netip.Prefix{}, netip.Addr{}, netip.AddrPort{})}

// parse reads text as if it stood in the golden config's place.
func parse(text []byte) (Config, error) {
	text, err := textfile.Decode(text)
	if err != nil {
		return Config{}, err
	}
	return parseConfig(goldenConfig, text)
}

func TestTheFilesOfTheFirstReleaseStillOpen(t *testing.T) {
	config, err := LoadConfig(goldenConfig)
	if err != nil {
		t.Fatal(err)
	}
	dir, _ := filepath.Abs(filepath.Dir(goldenConfig))
	prefix, socket := netip.MustParsePrefix, netip.MustParseAddrPort
	want := Config{
		CA: dir + "/ca.crt", Cert: dir + "/berlin.crt", Key: dir + "/berlin.key", Admin: dir + "/berlin.sock",
		Listen: ":4254", Peers: []Peer{{Address: "paris.example.net:4254", Cost: 10}, {Address: "[2001:db8::7]:4300", Cost: 10}},
		Repair: 200 * time.Millisecond, TCPFallback: new(true),
		Mode: ModeTAP, Device: "ibf1", KeepDevice: true, MTU: 1380, LAN: []string{"eth1"},
		Groups: testpki.Prefixes("239.0.0.0/8", "232.0.0.0/8", "224.0.0.251/32", "ff05::/16"),
		Policy: Policy{
			Transit: new(false), Blocked: []string{strings.Repeat("00112233445566778899aabbccddeeff", 2)},
			Rules: []Rule{{Action: Deny, Origin: "paris", Group: prefix("239.9.0.0/16")}, {Action: Allow, Source: prefix("10.2.0.0/16")}},
		},
		Publish:   []Publication{{"127.0.0.1:6000", socket("239.1.2.3:5000")}},
		Subscribe: []Subscription{{socket("232.1.2.3:5000"), "127.0.0.1:6001", []netip.Addr{netip.MustParseAddr("198.18.0.2")}}},
		Metrics:   "127.0.0.1:9254", LogLevel: "debug", LogFormat: "json",
		KeyPeriod: 10 * time.Minute, LinkKeyPeriod: time.Minute, LinkTimeout: 500 * time.Millisecond, QueryInterval: time.Minute,
		IGMPVersion: 2, MLDVersion: 1,
		MaxForgery: 1.0 / 1024, MaxShim: 128, MaxFanout: 4, Trail: true, DeleteUsed: true, Offload: new(false), ReflectionGuard: new(false),
	}
	if diff := cmp.Diff(want, config, sameConfig); diff != "" {
		t.Error(diff)
	}
	ours, err := config.Check()
	if err != nil || ours.Name != "berlin" || !reflect.DeepEqual(ours.Addresses, testpki.Prefixes("198.18.0.1/24", "fd18::1/64")) || ours.Networks[0] != prefix("10.1.0.0/16") {
		t.Errorf("the certificate reads %+v, %v", ours, err)
	}
}

// laterKeys are those that the first release lacks.
const laterKeys = `repair: 300ms
rate: 7.5Mbit
tcp_fallback: false
streams:
  - {group: 239.1.0.0/16, protect: true, seal: true, to: [paris, "*.acme"]}
upstream: [eth2]
pim: [eth1]
broadcast: [6112, 65001]
masquerade: [224.0.0.251]
domains:
  - {ca: acme.crt, names: ["*.acme"], ranges: [198.18.1.0/24]}
crl: ca.crl
`

func TestAConfigAsPeopleSaveIt(t *testing.T) {
	clean, err := os.ReadFile(goldenConfig)
	clean = append(clean, laterKeys...)
	want, parseErr := parse(clean)
	if err != nil || parseErr != nil {
		t.Fatal(err, parseErr)
	}
	replace := func(pairs ...string) []byte { return []byte(strings.NewReplacer(pairs...).Replace(string(clean))) }
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) []byte {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().Bytes(replace("\n", "\r\n"))
		return encoded
	}
	t.Setenv("PEER", "paris.example.net")
	for name, text := range map[string][]byte{
		"byte-order mark": append([]byte("\ufeff"), clean...),
		"CRLF":            replace("\n", "\r\n"),
		"Notepad":         utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, no mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"Latin-1 comment": append([]byte("# f\xfcr Berlin\n"), clean...),
		"letter case":     replace("tap", "TAP", "deny", "Deny", "true", "True", "false", "NO", "json", "JSON", "ff05", "FF05", "10m", "10M", "Mbit", "mbit"),
		"document marks":  append(append([]byte("---\n"), clean...), "...\n"...),
		"one for a list":  replace("[eth1]", "eth1"),
		"quoted numbers":  replace("1380", `"1380"`, "1/1024", "0.0009765625", "6112", `"6112"`),
		"variables":       replace("paris.example.net:", "${PEER}:", "ibf1", "${UNSET_IN_THIS_TEST:-ibf1}"),
	} {
		if got, err := parse(text); err != nil || !cmp.Equal(want, got, sameConfig) {
			t.Errorf("%s: %v\n%s", name, err, cmp.Diff(want, got, sameConfig))
		}
	}
}

func TestRepairAndRatesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]time.Duration{"off": RepairOff, "No": RepairOff, "on": 200 * ms, "": 200 * ms, "1.5 s": 1500 * ms} {
		config, err := parse([]byte(required + "repair: " + text + "\nrate: 20 Mbps\npeers: [{address: a, rate: 7.5Mbit}]\n"))
		if err != nil || config.Repair != want || config.Rate != 20e6 || config.Peers[0].Rate != 7.5e6 {
			t.Errorf("%q reads %v, with %v and %v: %v", text, config.Repair, config.Rate, config.Peers, err)
		}
		if _, err := config.Check(); err != nil {
			t.Errorf("%q, checked again: %v", text, err)
		}
	}
}

func TestMergeKeysAndAliases(t *testing.T) {
	config, err := parse([]byte(required + `peers:
  - &slow {address: a, cost: &cost 50, rate: 1Mbit}
  - &cheap {address: b, cost: &cost 5}
  - {<<: *slow, address: c}
  - address: d
    <<: [*cheap, *slow]
  - &own
    <<: *slow
    address: e
    rate:
  - {address: f, <<: *own}
  - {address: g, cost: *cost, <<: {cost: &unused 7}}
  - {address: h, cost: *unused}
`))
	want := []Peer{{"a", 50, 1e6}, {"b", 5, 0}, {"c", 50, 1e6}, {"d", 5, 1e6}, {"e", 50, 0}, {"f", 50, 0}, {"g", 5, 0}, {"h", 7, 0}}
	if diff := cmp.Diff(want, config.Peers); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestAddressesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]hostPort{
		"Paris.Example.net": {"paris.example.net", 4254}, "paris:1": {"paris", 1}, "192.0.2.1": {"192.0.2.1", 4254},
		"2001:DB8::1": {"2001:db8::1", 4254}, "[2001:db8::1]": {"2001:db8::1", 4254}, "[fe80::1%eth0]:9": {"fe80::1%eth0", 9},
	} {
		if got, err := parseRemote(text, DefaultPort); err != nil || got != want {
			t.Errorf("the peer %q reads %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{"9000": "127.0.0.1:9000", "localhost": "127.0.0.1:9254", "::": "[::]:9254", "0.0.0.0:1": "0.0.0.0:1"} {
		if got, err := parseListen(text, defaultMetricsPort, loopback); err != nil || got.String() != want {
			t.Errorf("listening on %q reads %v, %v", text, got, err)
		}
	}
}

func TestABadConfigGetsTheFileLineKeyAndCure(t *testing.T) {
	for text, want := range map[string]string{
		"lisen: 1":            `:4: unknown key "lisen"; did you mean "listen"?`,
		"Mode: tun":           `:4: unknown key "Mode"; did you mean "mode"?`,
		"peers:\n  - addr: a": `:5: peers[0]: unknown key "addr"; did you mean "address"?`,
		"peers:\n  - a\n  - {address: b, cost: 0}":       ":6: peers[1].cost: 0 is out of range; use 1 to 65535",
		"peers:\n  - cost: 5":                            ":5: peers[0].address: it is required",
		"peers: [a, A]":                                  ":4: peers[1].address: the peer is listed twice",
		"peers: [192.0.2.256]":                           `:4: peers[0].address: "192.0.2.256" is no host name or address`,
		"peers: ['udp://a']":                             "is a URL; write only the host and the port",
		"peers: ['a:99999']":                             "has no valid port",
		"peers: [198.18.0.2]":                            ":4: peers[0].address: 198.18.0.2 is routed into our own device ibf0",
		"listen: [::]:4254":                              ":4: ",
		"mode: tunnel":                                   `:4: mode: "tunnel" is not one of ["tun" "tap" "userspace"]; did you mean "tun"?`,
		"mode: “tun”":                                    ":4: mode: \"“tun”\" holds a curly quote",
		"mode:\u00a0tap":                                 ":4: the line holds U+00A0, which is invisible or no plain space; type it again",
		"repair: 200":                                    `:4: repair: "200" is not valid; write a time with its unit, such as 200ms, or off`,
		"repair: 0s":                                     "or off",
		"repair: -1ns":                                   "or off",
		"repair: 1m":                                     ":4: repair: 1m0s is out of range; use 10ms to 10s",
		"streams: [{protect: true}]":                     ":4: streams[0].group: it is required",
		"streams: [{group: 10.0.0.0/8}]":                 ":4: streams[0].group: 10.0.0.0/8 is not multicast",
		"streams: [{group: 239.1.2.3/8}]":                ":4: streams[0].group: 239.1.2.3/8 has bits set past its length",
		"streams: [{group: 239.1.2.3, sealed: true}]":    `:4: streams[0]: unknown key "sealed"; did you mean "seal"?`,
		"rate: 8":                                        `:4: rate: "8" is not valid; write a rate in bits with its unit`,
		"rate: 0Mbit":                                    ":4: rate: 0bit is out of range; use 64kbit to 1000Gbit, or remove the key",
		"peers: [{address: a, rate: 1MB/s}]":             `:4: peers[0].rate: "1MB/s" is not valid`,
		"mtu: 0":                                         ":4: mtu: 0 is out of range; use 1280 to 60000",
		"mtu: big":                                       `:4: mtu: "big" is not valid; write a whole number`,
		"mtu: 1400\nmtu: 1300":                           ":5: bad YAML",
		"key_period: 5":                                  ":4: key_period: \"5\" is not valid; write a time with its unit",
		"max_forgery: 0/0":                               ":4: max_forgery: NaN is out of range",
		"device: a-name-that-is-too-long":                ":4: device: ",
		"groups:\n  - 239.0.0.0/8\n  - 10.0.0.0/8":       ":6: groups[1]: 10.0.0.0/8 is not multicast",
		"groups: [239.1.2.3/8]":                          "write 239.0.0.0/8, or 239.1.2.3 alone",
		"groups: [224.0.0.5]":                            "is never carried; remove it",
		"groups:\n  -":                                   "groups[0]: the item is empty",
		"policy:\n  rules:\n    - origin: a":             ":6: policy.rules[0].action: it is required; write allow or deny",
		"policy: {blocked: [abc]}":                       ":4: policy.blocked[0]: \"abc\" is no SHA-256 fingerprint",
		"policy: no":                                     ":4: policy: this needs keys with values",
		"policy:\n\ttransit: no":                         ":5: bad YAML",
		"publish: [{listen: 1, group: '225.1.1.1:1'}]":   ":4: publish[0].group: the gateway does not carry 225.1.1.1; add it to groups",
		"subscribe: [{to: 'a:1', group: '232.1.1.1:1'}]": "is a source-specific group; name at least one source",
		"subscribe: [{to: 'a:1', group: 239.1.1.1}]":     "write an address and a port",
		"publish: [{listen: 1, group: '239.1.1.1:1'}]\nsubscribe: [{to: 'localhost:1', group: '239.1.1.1:1'}]": ":5: subscribe[0].to: publish[0] would send",
		"admin: ${UNSET_IN_THIS_TEST}":                            `:4: admin: the variable "UNSET_IN_THIS_TEST" is not set`,
		"lan: [eth1]\nupstream: [eth1]":                           ":5: upstream[0]: eth1 is in lan too",
		"upstream: [eth2, eth2]":                                  ":4: upstream[1]: eth2 is served already",
		"pim: [eth1]":                                             `:4: pim[0]: "eth1" is not in lan`,
		"broadcast: [6112, 65536]":                                ":4: broadcast[1]: 65536 is no UDP port",
		"broadcast: 0":                                            "0 is no UDP port",
		"masquerade: [232.1.2.3]":                                 ":4: masquerade[0]: 232.1.2.3/32 is source-specific",
		"masquerade: [10.0.0.1]":                                  ":4: masquerade[0]:",
		"domains: [{names: a, ranges: 10.0.0.0/8}]":               ":4: domains[0].ca: it is required",
		"domains: [{ca: x.crt, ranges: 10.0.0.0/8}]":              ":4: domains[0].names: it is required",
		"domains: [{ca: x.crt, names: a}]":                        ":4: domains[0].ranges: it is required",
		"domains: [{ca: x.crt, names: 'a?', ranges: 10.0.0.0/8}]": `domains[0].names[0]: "a?" can match no gateway's name`,
		"domains: [{ca: x.crt, names: a, ranges: 10.1.0.0/8}]":    "domains[0].ranges[0]: 10.1.0.0/8 has bits set past its length",
		"domains: [{ca: x.crt, names: a, ranges: 10.0.0.0/8}]":    ":4: domains[0].ca: cannot read",
		"domains: [{ca: ca.crt, names: a, ranges: 10.0.0.0/8}]":   "where it may issue anything; remove it from one of the two",
		"crl: missing.crl":                                        ":4: crl[0]: cannot read",
		"crl: [ca.crt]":                                           "holds no revocation list",
		"streams: [{group: 239.1.2.3, to: []}]":                   ":4: streams[0].to: it names nobody",
		"streams: [{group: 239.1.2.3, to: 'paris, rome'}]":        "streams[0].to[0]: \"paris, rome\" can match no gateway's name",
		"peers: [{<<: a}]":                                        ":4: peers[0]: the merge key << needs keys with values",
		"peers: [{<<: *d}]":                                       ":4: peers[0]: the alias has no anchor above it",
		"peers: [&d {<<: *d}]":                                    ":4: peers[0]: the alias has no anchor above it",
		"defaults: &d {cost: 5}":                                  "the merge key << goes on the first entry that uses it",
		"peers:\n  - &d {address: a}\n  - <<: *d":                 "peers[1].address: the peer is listed twice",
		`subscribe: [{to: 'a:1', group: "[ff05::1%\n]:1"}]`:       "a character that is invisible",
		"%TAG !! x\n---\n!t":                                      "bad YAML",
		"streams:\n- group: 239.1.2.3\n  to:\n  # - paris":        ":5: streams[0].to: it names nobody",
		"```":                              ":4: ``` is Markdown's",
		"---\nmode: tap":                   ":5: a second YAML document begins",
		"lan: " + strings.Repeat("[", 1e3): ":4: it nests far deeper than any config",
	} {
		config, err := parse([]byte(required + text + "\n"))
		if err == nil {
			_, err = config.Check()
		}
		if err == nil || !strings.HasPrefix(err.Error(), goldenConfig+":") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.60q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestWrongFilesAreNamed(t *testing.T) {
	ca := testpki.New(t)
	other := ca.Save(ca.Gateway("other"))
	for want, text := range map[string]string{
		"yaml: key: it is required; add a line like":                            "ca: ca.crt\ncert: berlin.crt",
		":1: ca: cannot read":                                                   strings.Replace(required, "ca.crt", "missing.crt", 1),
		"it is larger than 1 MiB":                                               strings.Replace(required, "ca.crt", "/dev/zero", 1),
		"holds no CA's certificate":                                             strings.Replace(required, "ca.crt", "berlin.crt", 1),
		"it is a CA's certificate":                                              strings.Replace(required, "berlin.crt", "ca.crt", 1),
		"holds no PEM private key":                                              strings.Replace(required, "berlin.key", "berlin.crt", 1),
		"name the key that was issued with it":                                  strings.Replace(required, "berlin.key", other.Key("other"), 1),
		":2: cert: the certificate of berlin is signed by an unknown authority": strings.Replace(required, "ca.crt", other.Certificate(pki.AuthorityName), 1),
	} {
		config, err := parse([]byte(text))
		if err == nil {
			_, err = config.Check()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestTheManualHasEveryKeyCounterAndProblem(t *testing.T) {
	configuration, operations := testdocs.Read(t, "docs/configuration.md"), testdocs.Read(t, "docs/operations.md")
	for field := range reflect.TypeFor[Config]().Fields() {
		if key := field.Tag.Get("yaml"); key != "" && !strings.Contains(configuration, "`"+key) {
			t.Errorf("docs/configuration.md lacks %s", key)
		}
	}
	names := drops.New().All()
	for _, kind := range problems.Kinds {
		names[string(kind)] = 0
	}
	for name := range names {
		if !strings.Contains(operations, "`"+name+"`") {
			t.Errorf("docs/operations.md lacks %s", name)
		}
	}
	if _, err := parse([]byte(testdocs.Blocks(t, "docs/configuration.md", "Example")[0])); err != nil {
		t.Error(err)
	}
}

func FuzzConfig(f *testing.F) {
	golden, err := os.ReadFile(goldenConfig)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(golden)
	f.Add([]byte(required + "lan: &a [x]\npeers: *a\nmode: !!str tun\nadmin: |\n  x\n? a\n<<: {b: c}\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := parse(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\r\x1b") {
				t.Fatalf("the error is not one plain line: %q", err)
			}
		} else if _, err := validate(config); err != nil {
			t.Fatalf("what LoadConfig returns does not pass its own checks: %v", err)
		}
	})
}

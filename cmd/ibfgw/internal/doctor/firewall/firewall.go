// Package firewall reads the host's nftables rules, which hold those of iptables-nft, ufw and firewalld too,
// and says which packets they are sure to drop. A rule that it cannot judge may or may not match.
package firewall

import (
	"fmt"
	"net"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// Hook is where a packet meets the rules.
type Hook = nftables.ChainHook

// The hooks.
var (
	Input   = *nftables.ChainHookInput
	Output  = *nftables.ChainHookOutput
	Forward = *nftables.ChainHookForward
)

// Packet is the first of its connection. What is left unset is unknown.
type Packet struct {
	Hook     Hook
	IPv6     bool
	In, Out  *net.Interface
	Protocol uint8
	Port     uint16 // the destination
	Type     uint8  // of ICMPv6
}

// Rules are those of the present network namespace. The zero value drops nothing.
type Rules struct {
	bases  []*nftables.Chain
	chains map[name][]*nftables.Rule
	sets   map[name][]nftables.SetElement // only those that hold single values
}

type name struct {
	family       nftables.TableFamily
	table, entry string
}

func nameIn(table *nftables.Table, entry string) name { return name{table.Family, table.Name, entry} }

// Read needs CAP_NET_ADMIN. A chain that cannot be read is taken to let everything pass.
func Read() (Rules, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return Rules{}, err
	}
	defer func() { _ = conn.CloseLasting() }()
	chains, err := conn.ListChains()
	r := Rules{chains: map[name][]*nftables.Rule{}, sets: map[name][]nftables.SetElement{}}
	for _, chain := range chains {
		rules, err := conn.GetRules(chain.Table, chain)
		if err != nil {
			continue
		}
		if r.chains[nameIn(chain.Table, chain.Name)] = rules; chain.Hooknum != nil {
			r.bases = append(r.bases, chain)
		}
		for _, rule := range rules {
			r.readSets(conn, chain.Table, rule)
		}
	}
	return r, err
}

func (r Rules) readSets(conn *nftables.Conn, table *nftables.Table, rule *nftables.Rule) {
	for _, step := range rule.Exprs {
		lookup, is := step.(*expr.Lookup)
		if !is || r.sets[nameIn(table, lookup.SetName)] != nil {
			continue
		}
		if set, err := conn.GetSetByName(table, lookup.SetName); err == nil && set.Constant && !set.Interval {
			r.sets[nameIn(table, lookup.SetName)], _ = conn.GetSetElements(set) // without them it is unknown
		}
	}
}

// Drops returns the chain that is sure to drop the packet, as nft names it, or "".
func (r Rules) Drops(p Packet) string {
	for _, base := range r.bases {
		family, fits := familyName(base.Table.Family, p.IPv6)
		if !fits || *base.Hooknum != p.Hook {
			continue
		}
		fates := r.walk(nameIn(base.Table, base.Name), p, 0)
		if fates&accepted == 0 && (fates&undecided == 0 || base.Policy != nil && *base.Policy == nftables.ChainPolicyDrop) {
			return fmt.Sprint("chain ", family, " ", base.Table.Name, " ", base.Name)
		}
	}
	return ""
}

func familyName(family nftables.TableFamily, ipv6 bool) (text string, fits bool) {
	switch family {
	case nftables.TableFamilyIPv4:
		return "ip", !ipv6
	case nftables.TableFamilyIPv6:
		return "ip6", ipv6
	}
	return "inet", family == nftables.TableFamilyINet
}

// fates is a set of what may become of a packet in a chain.
type fates uint8

const (
	accepted fates = 1 << iota
	dropped
	undecided // it leaves the chain with no verdict
)

// maxDepth is the kernel's limit on jumps.
const maxDepth = 16

func (r Rules) walk(chain name, p Packet, depth int) (possible fates) {
	rules, known := r.chains[chain]
	if !known || depth > maxDepth {
		return accepted
	}
	for _, rule := range rules {
		verdict, sure := r.apply(chain, rule, p)
		if verdict == nil {
			continue
		}
		ends := true
		switch verdict.Kind {
		case expr.VerdictDrop:
			possible |= dropped
		case expr.VerdictReturn:
			possible |= undecided
		case expr.VerdictGoto:
			possible |= r.walk(name{chain.family, chain.table, verdict.Chain}, p, depth+1)
		case expr.VerdictJump:
			inner := r.walk(name{chain.family, chain.table, verdict.Chain}, p, depth+1)
			possible, ends = possible|inner&^undecided, inner&undecided == 0
		default:
			possible |= accepted
		}
		if sure && ends {
			return possible
		}
	}
	return possible | undecided
}

package firewall

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"
)

// apply returns a rule's verdict, or nil if it has none or cannot match, and whether it is sure to match.
func (r Rules) apply(chain name, rule *nftables.Rule, p Packet) (verdict *expr.Verdict, sure bool) {
	// A simple test loads one value and compares it at once, so one register will do. It is nil while unknown.
	var value []byte
	sure = true
	for _, step := range rule.Exprs {
		holds, known := true, true
		switch step := step.(type) {
		case *expr.Verdict:
			return step, sure
		case *expr.Reject:
			return &expr.Verdict{Kind: expr.VerdictDrop}, sure
		case *expr.Queue:
			return &expr.Verdict{Kind: expr.VerdictAccept}, false
		case *expr.Target:
			if step.Name == "REJECT" {
				return &expr.Verdict{Kind: expr.VerdictDrop}, sure
			} else if step.Name != "LOG" {
				return &expr.Verdict{Kind: expr.VerdictAccept}, false
			}
		case *expr.Counter, *expr.Log:
		case *expr.Meta, *expr.Payload, *expr.Ct:
			value = p.load(step)
		case *expr.Bitwise:
			value = mask(value, step)
		case *expr.Cmp:
			holds, known = compare(value, step)
		case *expr.Match:
			holds, known = p.matches(step)
		case *expr.Lookup:
			element, judged := r.lookUp(name{chain.family, chain.table, step.SetName}, value)
			if step.IsDestRegSet && (!judged || element != nil) {
				return &expr.Verdict{Kind: expr.VerdictAccept}, false // a map, perhaps of verdicts
			}
			holds, known = (element != nil) != step.Invert, judged
		default:
			value, known = nil, false
		}
		if known && !holds {
			return nil, false
		}
		sure = sure && known
	}
	return nil, false
}

func (r Rules) lookUp(set name, value []byte) (found *nftables.SetElement, known bool) {
	elements := r.sets[set]
	if len(elements) == 0 || len(elements[0].Key) != len(value) {
		return nil, false
	}
	if i := slices.IndexFunc(elements, func(e nftables.SetElement) bool { return bytes.Equal(e.Key, value) }); i >= 0 {
		return &elements[i], true
	}
	return nil, true
}

func mask(value []byte, by *expr.Bitwise) []byte {
	if len(value) != len(by.Mask) || len(value) != len(by.Xor) {
		return nil
	}
	for i := range value {
		value[i] = value[i]&by.Mask[i] ^ by.Xor[i]
	}
	return value
}

func compare(value []byte, with *expr.Cmp) (holds, known bool) {
	if len(value) < len(with.Data) {
		return false, false
	}
	order := bytes.Compare(value[:len(with.Data)], with.Data)
	holds, known = map[expr.CmpOp]bool{
		expr.CmpOpEq: order == 0, expr.CmpOpNeq: order != 0, expr.CmpOpLt: order < 0, expr.CmpOpLte: order <= 0, expr.CmpOpGt: order > 0, expr.CmpOpGte: order >= 0,
	}[with.Op]
	return holds, known
}

// load returns the bytes that the kernel would put in the register, or nil if we cannot know them.
func (p Packet) load(step expr.Any) []byte {
	const ipv4Protocol, ipv6NextHeader, destinationPort = 9, 6, 2
	switch step := step.(type) {
	case *expr.Meta:
		return p.meta(step.Key)
	case *expr.Ct:
		if step.Key == expr.CtKeySTATE {
			return binary.NativeEndian.AppendUint32(nil, p.state())
		}
	case *expr.Payload:
		transport := step.Base == expr.PayloadBaseTransportHeader
		switch {
		case transport && step.Offset == destinationPort && step.Len == 2 && p.Port != 0:
			return binary.BigEndian.AppendUint16(nil, p.Port)
		case transport && step.Offset == 0 && step.Len == 1 && p.Type != 0:
			return []byte{p.Type}
		case step.Base != expr.PayloadBaseNetworkHeader || step.Len != 1:
		case p.IPv6 && step.Offset == ipv6NextHeader && p.Protocol == unix.IPPROTO_ICMPV6:
			return []byte{unix.IPPROTO_HOPOPTS} // MLD has a router alert
		case p.IPv6 && step.Offset == ipv6NextHeader, !p.IPv6 && step.Offset == ipv4Protocol:
			return []byte{p.Protocol}
		}
	}
	return nil
}

func (p Packet) meta(key expr.MetaKey) []byte {
	device := p.In
	if key == expr.MetaKeyOIF || key == expr.MetaKeyOIFNAME {
		device = p.Out
	}
	switch key {
	case expr.MetaKeyL4PROTO:
		return []byte{p.Protocol}
	case expr.MetaKeyNFPROTO:
		if p.IPv6 {
			return []byte{unix.NFPROTO_IPV6}
		}
		return []byte{unix.NFPROTO_IPV4}
	case expr.MetaKeyIIF, expr.MetaKeyOIF, expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME:
		return identify(device, key == expr.MetaKeyIIFNAME || key == expr.MetaKeyOIFNAME)
	}
	return nil
}

func identify(device *net.Interface, byName bool) []byte {
	switch {
	case device == nil:
		return nil
	case byName:
		return append([]byte(device.Name), make([]byte, unix.IFNAMSIZ)...)[:unix.IFNAMSIZ]
	}
	return binary.NativeEndian.AppendUint32(nil, uint32(device.Index))
}

func (p Packet) state() uint32 {
	if p.Protocol == unix.IPPROTO_ICMPV6 {
		return expr.CtStateBitUNTRACKED
	}
	return expr.CtStateBitNEW
}

// matches judges those of iptables' extensions that nearly every rule set has.
func (p Packet) matches(match *expr.Match) (holds, known bool) {
	switch info := match.Info.(type) {
	case *xt.ConntrackMtinfo3:
		const byState, untracked = 1, 1 << 8 // XT_CONNTRACK_STATE and its bit for untracked packets
		state := uint16(expr.CtStateBitNEW)
		if p.state() == expr.CtStateBitUNTRACKED {
			state = untracked
		}
		return (info.StateMask&state != 0) != (info.InvertFlags&byState != 0), info.MatchFlags&^(1<<13) == byState // less the mark of '-m state'
	case *xt.Udp:
		return p.inRange(info.SrcPorts, info.DstPorts, info.InvFlags == 0)
	case *xt.Tcp:
		return p.inRange(info.SrcPorts, info.DstPorts, info.InvFlags == 0 && info.FlagsMask == 0)
	}
	return true, match.Name == "comment"
}

func (p Packet) inRange(sources, destinations [2]uint16, plain bool) (holds, known bool) {
	holds = destinations[0] <= p.Port && p.Port <= destinations[1]
	return holds, plain && p.Port != 0 && (!holds || sources == [2]uint16{0, 0xffff})
}

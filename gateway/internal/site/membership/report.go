package membership

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

var (
	allRouters4, allRouters6         = netip.MustParseAddr("224.0.0.2"), netip.MustParseAddr("ff02::2")
	currentRouters4, currentRouters6 = netip.MustParseAddr("224.0.0.22"), netip.MustParseAddr("ff02::16")
)

const (
	reportHeaderLen = 8
	// maxReportLen keeps a report within 1280 bytes.
	maxReportLen = 1280 - 48
)

// reportWriter packs records into as few packets as their version allows.
type reportWriter struct {
	from    netip.Addr
	send    func(packet []byte)
	body    []byte
	records uint16
}

func (w *reportWriter) add(record Record) {
	if record.Version != Current {
		w.send(marshalOlder(w.from, record))
		return
	}
	size := w.from.BitLen() / 8
	most := (maxReportLen - reportHeaderLen - 4 - size) / size
	// Section 4.2.16: a long list is split, but one that excludes can only be cut short.
	if len(record.Sources) <= most || record.Kind == IsExclude || record.Kind == ToExclude {
		w.append(record, record.Sources[:min(len(record.Sources), most)])
		return
	}
	for sources := range slices.Chunk(record.Sources, most) {
		w.append(record, sources)
	}
}

func (w *reportWriter) append(record Record, sources []netip.Addr) {
	if len(w.body)+4+(1+len(sources))*w.from.BitLen()/8 > maxReportLen {
		w.flush()
	}
	if w.records++; w.records == 1 {
		w.body = []byte{pick[byte](w.from, igmpV3Report, mldV2Report), reportHeaderLen - 1: 0}
	}
	w.body = binary.BigEndian.AppendUint16(append(w.body, byte(record.Kind), 0), uint16(len(sources)))
	w.body = append(w.body, record.Group.AsSlice()...)
	for _, source := range sources {
		w.body = append(w.body, source.AsSlice()...)
	}
}

func (w *reportWriter) flush() {
	if w.records > 0 {
		binary.BigEndian.PutUint16(w.body[6:], w.records)
		w.send(envelop(w.from, pick(w.from, currentRouters4, currentRouters6), w.body))
		w.body, w.records = nil, 0
	}
}

func marshalOlder(from netip.Addr, record Record) []byte {
	kind, to := pick[byte](from, igmpV2Report, mldV1Report), record.Group
	if record.Leaves() {
		kind, to = pick[byte](from, igmpLeave, mldDone), pick(from, allRouters4, allRouters6)
	} else if record.Version == NoLeave {
		kind = igmpV1Report
	}
	start := make([]byte, pick[byte](from, igmpLen-4, mldLen-16))
	start[0] = kind
	return envelop(from, to, append(start, record.Group.AsSlice()...))
}

//go:build bench

package bench

import (
	"fmt"
	"testing"
)

// switchParts are those on the lab's switch, whose lines delay, lose and fill up.
func switchParts(r *results, e effort) (all []part) {
	repair := func(by repairer, path lossyPath) part {
		return part{fmt.Sprintf("repair/%dx%dms/%dpc/%s", path.Hops, path.Delay, path.Percent, by.name), func(tb testing.TB) {
			r.Repair = append(r.Repair, measureRepair(tb, e, by, path))
		}}
	}
	for _, path := range contestedPaths() {
		all = append(all, repair(ibfgwRepairer, path), repair(srt, path), repair(rist, path))
	}
	all = append(all, repair(ibfgwRepairer, soloPath))
	for _, l := range []limiter{noRate, peerRate, topRate} {
		all = append(all, part{"line/" + l.name, func(tb testing.TB) { r.Line = append(r.Line, measureLine(tb, e, l)) }})
	}
	for _, ev := range events {
		all = append(all, part{"gaps/" + ev.name, func(tb testing.TB) { r.Gaps = append(r.Gaps, measureGap(tb, ev)) }})
	}
	return append(all, part{"gaps/protect", func(tb testing.TB) { r.Protect = measureProtect(tb, e) }})
}

package overlay

import (
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// sealFaults gathers the drops for status. There are only so many origins and reasons.
type sealFaults struct {
	mu     sync.Mutex
	recent map[sealFault]sealWitness
	// keyless holds when each origin's packets last found no key. That happens once as we join, by a race with its packets.
	keyless map[ibfproto.GatewayID]time.Time
}

type sealFault struct {
	origin ibfproto.GatewayID
	drop   drops.Reason
}

type sealWitness struct {
	group     netip.Addr
	neighbour ibfproto.GatewayID // zero if it is not known
}

func (f *sealFaults) note(fault sealFault, witness sealWitness) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.recent == nil {
		f.recent, f.keyless = map[sealFault]sealWitness{}, map[ibfproto.GatewayID]time.Time{}
	}
	f.recent[fault] = witness
}

var sealOffences = map[drops.Reason]string{drops.SealUnauthentic: "altered", drops.SealReplay: "replayed", drops.SealMissing: "unsealed"}

func (f *sealFaults) report(board *problems.Board, topology *routing.Topology, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.keyless, func(_ ibfproto.GatewayID, last time.Time) bool { return now.Sub(last) > problems.Lifetime })
	for fault, witness := range f.recent {
		name, through := topology.Name(fault.origin), ""
		if witness.neighbour != 0 {
			through = " through " + topology.Name(witness.neighbour)
		}
		switch offence := sealOffences[fault.drop]; {
		case offence != "":
			board.Report(problems.Forgery, name+" ("+offence+")", fmt.Sprintf(
				"%s packets of the sealed stream %v from %s come%s, and are dropped; a gateway on the way makes them, so inspect those that 'ibfgw trace' draws at %[3]s", offence, witness.group, name, through))
		case fault.drop == drops.SealLimit:
			board.Report(problems.Limit, name+" (seal)", name+" sends more sealed flows than we keep track of, so some are dropped; have it send fewer")
		case fault.drop != drops.SealNoKey:
		case f.keyless[fault.origin].IsZero():
			f.keyless[fault.origin] = now
		default:
			f.keyless[fault.origin] = now
			board.Report(problems.Withheld, name+" (key)", fmt.Sprintf(
				"packets of the sealed stream %v from %s come%s, but not their key; look for a problem at %[2]s, a clock that is wrong, or a gateway on the way that holds back records or alters packets", witness.group, name, through))
		}
	}
	clear(f.recent)
}

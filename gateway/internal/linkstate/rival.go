package linkstate

import (
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// MaxRivals bounds the rivals that terms list.
const MaxRivals = 64

// Rival is a run's word on another that claims its name or one of its addresses. That it is listed
// at all shows that the author has lived since the other began.
type Rival struct {
	_        struct{} `cbor:",toarray"`
	ID       ibfproto.GatewayID
	Instance uint64
	// Dead says that it gave no sign of life. The next change of its pulse refutes that.
	Dead  bool
	Pulse uint32
}

// Run returns the rival's run.
func (r Rival) Run() Run { return Run{r.ID, r.Instance} }

// Knows reports whether the gateway lists the other as a rival.
func (g *Gateway) Knows(other *Gateway) bool {
	return slices.ContainsFunc(g.Terms.Rivals, func(r Rival) bool { return r.Run() == other.Run })
}

// Outlives reports whether the gateway takes the other for dead, and has not been refuted.
func (g *Gateway) Outlives(other *Gateway) bool {
	return g.Terms != nil && other.Terms != nil && g.Run != other.Run &&
		slices.Contains(g.Terms.Rivals, Rival{ID: other.ID, Instance: other.Instance, Dead: true, Pulse: other.Terms.Pulse})
}

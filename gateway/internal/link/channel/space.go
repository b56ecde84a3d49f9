package channel

// space is the top byte of a counter. Each counts from zero, with a replay window of its own, so
// that a network which lets one class overtake another makes neither look lost or replayed.
// Toward a peer that does not repair, everything is in controlSpace.
type space uint8

const (
	controlSpace space = 0x00
	// trialSpace is for the probes that test the path's limits, whose loss is no loss.
	trialSpace space = 0x01
	// The DSCP is added to these. The gaps in a repaired space are reported.
	plainSpace    space = 0x40
	repairedSpace space = 0x80

	dscps     = 64
	spaceBits = 56
)

func spaceOf(counter uint64) space  { return space(counter >> spaceBits) }
func countOf(counter uint64) uint64 { return counter & (1<<spaceBits - 1) }

func (s space) repaired() bool { return s&^(dscps-1) == repairedSpace }
func (s space) dscp() uint8    { return uint8(s) % dscps }

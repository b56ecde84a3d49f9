package enroute

import "github.com/ibfgw/ibfgw/ibfproto/bloom"

// Node is a sensor with its share of a [Pool]. It is safe for concurrent use.
type Node struct {
	config    Config
	keys      map[KeyID]*bloom.Key
	endorsing KeyID
}

// Endorsement is one node's word that it saw an event.
type Endorsement struct {
	Key KeyID
	MAC Bits // the event's footprint under that key
}

// Endorse vouches for an event that the node has seen for itself.
func (n *Node) Endorse(event []byte) Endorsement {
	return Endorsement{Key: n.endorsing, MAC: authenticate(n.keys[n.endorsing], event)}
}

// Report assembles a report from the first endorsement of each partition, as many as it takes.
// It returns ErrTooFewEndorsements if they span too few.
func (n *Node) Report(event []byte, endorsements []Endorsement) (Report, error) {
	report := Report{Event: event}
	for _, endorsement := range endorsements {
		if !n.config.extends(report.Keys, endorsement.Key) {
			continue
		}
		report.Keys = append(report.Keys, endorsement.Key)
		report.Filter.view().Merge(endorsement.MAC.view())
		if len(report.Keys) == n.config.Endorsements {
			return report, nil
		}
	}
	return Report{}, ErrTooFewEndorsements
}

// Check is the check on the way. It never refuses a true report, and refuses a false one
// if that names a key that this node holds and lacks that key's bits.
func (n *Node) Check(report Report) error {
	if err := n.config.checkForm(report); err != nil {
		return err
	}
	for _, id := range report.Keys {
		if key, held := n.keys[id]; held {
			if mac := authenticate(key, report.Event); !report.Filter.view().Contains(mac.view()) {
				return ErrForged
			}
		}
	}
	return nil
}

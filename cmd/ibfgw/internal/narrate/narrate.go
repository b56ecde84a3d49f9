// Package narrate writes the debug log's account of a gateway: what changes in its status.
// So the log agrees with status, and no packet's way knows of it.
package narrate

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway"
)

// maxLines bounds what one look says of one topic.
const maxLines = 50

// Run looks each second while the log's level is debug, until the context ends.
func Run(ctx context.Context, log *logrus.Logger, status func() gateway.Status) {
	n := newNarrator(log)
	for {
		began := time.Now()
		if log.IsLevelEnabled(logrus.DebugLevel) {
			n.tell(status())
		} else {
			n = newNarrator(log) // so that debugging begins with all that stands
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(time.Second, 10*time.Since(began))): // a large status takes time from traffic
		}
	}
}

type narrator struct {
	log   logrus.FieldLogger
	told  map[string]facts // by topic
	drops map[string]uint64
}

func newNarrator(log logrus.FieldLogger) *narrator {
	return &narrator{log: log, told: map[string]facts{}}
}

func (n *narrator) tell(status gateway.Status) {
	for _, t := range topics {
		present := t.facts(status)
		n.tellChanges(t, n.told[t.name], present)
		n.told[t.name] = present
	}
	for _, reason := range slices.Sorted(maps.Keys(status.Drops)) {
		if total := status.Drops[reason]; total > n.drops[reason] {
			n.log.WithFields(logrus.Fields{"reason": reason, "count": total - n.drops[reason], "total": total}).Debug("drops")
		}
	}
	n.drops = status.Drops
}

func (n *narrator) tellChanges(t topic, before, present facts) {
	lines := 0
	say := func(subject string, details details, what string) {
		if lines++; lines <= maxLines {
			entry := n.log.WithField(t.field, subject)
			for field, value := range details {
				entry = entry.WithField(field, value)
			}
			entry.Debug(t.name + " " + what)
		}
	}
	for _, subject := range slices.Sorted(maps.Keys(present)) {
		if was, known := before[subject]; !known {
			say(subject, present[subject], "seen")
		} else if !maps.Equal(was, present[subject]) {
			say(subject, present[subject], "changed")
		}
	}
	for _, subject := range slices.Sorted(maps.Keys(before)) {
		if _, stands := present[subject]; !stands {
			say(subject, nil, "gone")
		}
	}
	if lines > maxLines {
		n.log.WithField("count", lines-maxLines).Debug(t.name + " changes left out")
	}
}

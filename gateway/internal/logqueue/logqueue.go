// Package logqueue stands between a gateway and its logger, which may be slow or stuck.
// Lines are logged on a packet's way, and under locks that the way takes.
package logqueue

import (
	"io"
	"maps"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
)

const (
	// maxLines is enough for each link of a large gateway to come up and go down at once.
	maxLines = 2048
	// patience bounds a Flush, so that a stuck logger cannot keep a gateway from stopping.
	patience = 3 * time.Second
)

// Queue passes lines on in order, from a goroutine that runs only while there are some.
type Queue struct {
	target logrus.FieldLogger
	levels *logrus.Logger // the one behind the target
	drops  *drops.Counters

	mu      sync.Mutex
	lines   []line
	drained chan struct{} // closed when the goroutine ends; nil while there is none
}

type line struct {
	time    time.Time
	level   logrus.Level
	message string
	fields  logrus.Fields
	// leftOut counts the lines after this one for which there was no room.
	leftOut int
}

// New returns an empty queue.
func New(target logrus.FieldLogger, counters *drops.Counters) *Queue {
	return &Queue{target: target, levels: target.WithFields(nil).Logger, drops: counters}
}

// Logger returns a logger that writes to the queue, and never waits. The target picks the levels.
func (q *Queue) Logger() logrus.FieldLogger {
	return &logrus.Logger{Out: io.Discard, Formatter: intake{q}, Level: logrus.TraceLevel}
}

// intake takes each entry in place of formatting it.
type intake struct{ queue *Queue }

func (i intake) Format(entry *logrus.Entry) ([]byte, error) {
	if entry.Level < logrus.DebugLevel || i.queue.levels.IsLevelEnabled(entry.Level) { // unwanted detail must not crowd out news
		i.queue.add(line{time: entry.Time, level: entry.Level, message: entry.Message, fields: maps.Clone(entry.Data)})
	}
	return nil, nil
}

func (q *Queue) add(l line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) >= maxLines {
		q.lines[len(q.lines)-1].leftOut++
		q.drops.Count(drops.LogOverflow)
		return
	}
	q.lines = append(q.lines, l)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
}

func (q *Queue) drain() {
	for l, ok := q.next(); ok; l, ok = q.next() {
		q.target.WithFields(l.fields).WithTime(l.time).Log(l.level, l.message)
		if l.leftOut > 0 {
			q.target.WithField("lines", l.leftOut).Warn("the log was not read in time, and lines were left out")
		}
	}
}

func (q *Queue) next() (l line, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) == 0 {
		close(q.drained)
		q.lines, q.drained = nil, nil
		return l, false
	}
	l, q.lines = q.lines[0], q.lines[1:]
	return l, true
}

// Flush waits until the logger has taken every line, or for a few seconds.
// What is left then is still written, if the logger recovers.
func (q *Queue) Flush() {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(patience):
		}
	}
}

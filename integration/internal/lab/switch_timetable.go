package lab

import (
	"slices"
	"sort"
	"time"
)

// timetable holds frames by their time of arrival, and those of one instant in the order of their adding.
type timetable []scheduled

type scheduled struct {
	frame   *Frame
	arrives time.Time
}

func (t timetable) dueBy(at time.Time) int {
	return sort.Search(len(t), func(i int) bool { return t[i].arrives.After(at) })
}

func (t *timetable) add(f *Frame, arrives time.Time) {
	*t = slices.Insert(*t, t.dueBy(arrives), scheduled{f, arrives})
}

func (t *timetable) takeDue(now time.Time) (due []scheduled) {
	count := t.dueBy(now)
	due, *t = (*t)[:count], (*t)[count:]
	return due
}

package gateway

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

const (
	// filePoll is how often we look. Notifications would miss a swapped symlink, and do not work on every file system.
	filePoll = 2 * time.Second
	// filePatience is how long replaced files may be of no use before that is a problem, as while only half of a pair has come.
	filePatience = 10 * time.Second
)

// fileState changes when a path leads to other content. It is zero for a file that is missing.
type fileState struct {
	device, inode     uint64
	size              int64
	modified, changed unix.Timespec
}

func (c *Config) statFiles() (states []fileState) {
	for _, path := range c.certificateFiles() {
		var stat unix.Stat_t
		_ = unix.Stat(*path, &stat) // reading it will say why
		states = append(states, fileState{stat.Dev, stat.Ino, stat.Size, stat.Mtim, stat.Ctim})
	}
	return states
}

// watchFiles takes over replaced certificates, keys and lists once they have stood still for a look.
func (g *Gateway) watchFiles() {
	ctx, stop := context.WithCancel(context.Background())
	var task sync.WaitGroup
	task.Go(func() {
		w := fileWatch{Gateway: g}
		for {
			select {
			case <-ctx.Done():
				return
			case now := <-time.After(filePoll):
				if g.mu.TryLock() { // Close holds it while it waits for us
					w.look(now)
					g.mu.Unlock()
				}
			}
		}
	})
	g.onClose(func() { stop(); task.Wait() })
}

type fileWatch struct {
	*Gateway
	last    []fileState
	partly  []fileState // at which all but our own pair was taken over
	failing time.Time   // since when
}

func (w *fileWatch) look(now time.Time) {
	present := w.settings.Load()
	before := w.last
	if w.last = present.statFiles(); slices.Equal(w.last, present.files) {
		w.failing = time.Time{}
		w.problems.Clear(problems.Certificate, "files")
		return
	}
	if !slices.Equal(w.last, before) {
		return
	}
	next, err := prepare(present.Config, nil)
	if err == nil {
		err = w.apply(next)
	}
	if err == nil {
		w.log.Info("certificates and lists reloaded")
		return
	}
	// A new list or root must not wait for the other half of a pair.
	if rest, restErr := prepare(present.Config, present.credential); restErr == nil && !slices.Equal(w.last, w.partly) {
		rest.files, w.partly = present.files, w.last
		_ = w.apply(rest) // the first error is the one to mend
	}
	if w.failing.IsZero() {
		w.failing = now
	} else if now.Sub(w.failing) >= filePatience {
		w.problems.Report(problems.Certificate, "files", "a file was replaced and cannot be used, so the old one stays in force: "+err.Error())
	}
}

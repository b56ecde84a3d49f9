package lab

import (
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// alarm is an eventfd that wakes the switch.
type alarm struct {
	mu     sync.Mutex
	fd     int
	closed bool // a timer of the test may release a frame after its end
}

func (a *alarm) ring() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.closed {
		_, _ = unix.Write(a.fd, binary.NativeEndian.AppendUint64(nil, 1)) // fails only if it already rings
	}
}

func (a *alarm) silence() {
	var count [8]byte
	_, _ = unix.Read(a.fd, count[:]) // fails only if it is silent
}

func (a *alarm) close() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	return unix.Close(a.fd)
}

// start runs the switch until the test ends.
func (s *Switch) start() {
	s.lab.TB.Helper()
	var err error
	s.alarm.fd, err = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	s.lab.Must(err)
	var stopped atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		defer addProcessor()()
		if err := s.run(&stopped); err != nil {
			s.lab.TB.Errorf("the switch has stopped: %v", err)
		}
	})
	s.lab.TB.Cleanup(func() {
		stopped.Store(true)
		s.alarm.ring()
		running.Wait()
		err := s.alarm.close()
		for _, p := range s.ports {
			err = errors.Join(err, unix.Close(p.fd))
		}
		s.lab.Must(err)
	})
}

// run does all of the switch's work in one goroutine, which keeps frames in order.
// It waits in ppoll, since Go's timers round up to milliseconds.
func (s *Switch) run(stopped *atomic.Bool) error {
	buffer := make([]byte, 1<<17)
	polled := []unix.PollFd{{Fd: int32(s.alarm.fd), Events: unix.POLLIN}} // and then the ports
	for {
		s.mu.Lock()
		if polled[0].Revents != 0 {
			s.alarm.silence()
			s.carryReleased()
		}
		for i, event := range polled[1:] {
			if event.Revents != 0 {
				s.readPort(s.ports[i], buffer)
			}
		}
		s.deliverDue()
		polled = s.appendPorts(polled[:1])
		var timeout *unix.Timespec
		if len(s.underWay) > 0 {
			timeout = new(unix.NsecToTimespec(max(0, time.Until(s.underWay[0].arrives).Nanoseconds())))
		}
		s.mu.Unlock()
		if stopped.Load() {
			return nil
		}
		if _, err := unix.Ppoll(polled, timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// readPort takes only so many frames, so that a flood delays no others for long.
func (s *Switch) readPort(p *port, buffer []byte) {
	for range 32 {
		frame := p.read(buffer)
		if frame == nil {
			return
		}
		s.accept(p, frame)
	}
}

func (s *Switch) appendPorts(polled []unix.PollFd) []unix.PollFd {
	for _, p := range s.ports {
		fd := int32(p.fd)
		if p.deleted {
			fd = -1 // which ppoll skips
		}
		polled = append(polled, unix.PollFd{Fd: fd, Events: unix.POLLIN})
	}
	return polled
}

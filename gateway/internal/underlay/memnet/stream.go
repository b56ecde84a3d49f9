package memnet

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"
)

// window is how much a stream holds that has not been read, like a socket's buffers.
const window = 64 << 10

// pipe is one direction of a stream.
type pipe struct {
	from, to           netip.Addr
	readable, writable chan struct{}

	mu     sync.Mutex
	chunks []chunk
	unread int
}

// chunk is one Write, or with no bytes the end of the stream.
type chunk struct {
	bytes []byte
	due   time.Time
}

// stream is a net.Conn. A deadline applies to the calls that begin after it is set.
type stream struct {
	network       *Network
	local, remote netip.AddrPort
	in, out       *pipe
	closed        chan struct{}
	closeOnce     sync.Once

	readDeadline, writeDeadline time.Time
}

func connect(network *Network, a, b netip.AddrPort) (atA, atB *stream) {
	newPipe := func(from, to netip.AddrPort) *pipe {
		return &pipe{from: from.Addr(), to: to.Addr(), readable: make(chan struct{}, 1), writable: make(chan struct{}, 1)}
	}
	there, back := newPipe(a, b), newPipe(b, a)
	return &stream{network: network, local: a, remote: b, in: back, out: there, closed: make(chan struct{})},
		&stream{network: network, local: b, remote: a, in: there, out: back, closed: make(chan struct{})}
}

func (s *stream) Read(b []byte) (int, error) {
	expired := timer(s.readDeadline)
	for p := s.in; ; {
		var due <-chan time.Time
		path, changed := s.network.path(p.from, p.to)
		p.mu.Lock()
		if len(p.chunks) > 0 && !path.Cut && !path.Stalled {
			if !p.chunks[0].due.After(time.Now()) {
				defer p.mu.Unlock()
				return p.take(b)
			}
			due = timer(p.chunks[0].due)
		}
		p.mu.Unlock()
		select {
		case <-due:
		case <-changed:
		case <-p.readable:
		case <-expired:
			return 0, os.ErrDeadlineExceeded
		case <-s.closed:
			return 0, net.ErrClosed
		}
	}
}

func (p *pipe) take(b []byte) (int, error) {
	first := &p.chunks[0]
	if first.bytes == nil {
		return 0, io.EOF
	}
	n := copy(b, first.bytes)
	if first.bytes, p.unread = first.bytes[n:], p.unread-n; len(first.bytes) == 0 {
		p.chunks = p.chunks[1:]
	}
	signal(p.writable)
	return n, nil
}

func (s *stream) Write(b []byte) (int, error) {
	for expired := timer(s.writeDeadline); len(b) > 0 && !s.put(slices.Clone(b)); {
		select {
		case <-s.out.writable:
		case <-expired:
			return 0, os.ErrDeadlineExceeded
		case <-s.closed:
			return 0, net.ErrClosed
		}
	}
	return len(b), nil
}

func (s *stream) put(b []byte) bool {
	p := s.out
	path, _ := s.network.path(p.from, p.to)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unread >= window && b != nil {
		return false
	}
	p.chunks, p.unread = append(p.chunks, chunk{b, time.Now().Add(path.Delay)}), p.unread+len(b)
	signal(p.readable)
	return true
}

func (s *stream) Close() error {
	s.closeOnce.Do(func() {
		s.put(nil)
		close(s.closed)
	})
	return nil
}

func timer(at time.Time) <-chan time.Time {
	if at.IsZero() {
		return nil
	}
	return time.After(time.Until(at))
}

func (s *stream) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.local) }
func (s *stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }

func (s *stream) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *stream) SetReadDeadline(t time.Time) error {
	s.readDeadline = t
	return nil
}

func (s *stream) SetWriteDeadline(t time.Time) error {
	s.writeDeadline = t
	return nil
}

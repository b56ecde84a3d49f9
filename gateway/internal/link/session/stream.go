package session

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
)

const (
	// newsDelay brings the next heartbeat forward for a change, and lets a restless gateway cause only so many.
	newsDelay       = 80 * time.Millisecond
	farewellTimeout = 200 * time.Millisecond
	// writeChunk is about one TLS record.
	writeChunk = 16 << 10
)

// Serve exchanges heartbeats and the conversation's messages until the session ends,
// and then closes the connection and the conversation. It lends each datagram that comes on the stream to arrived.
func (s *Session) Serve(conversation control.Conversation, arrived func(datagram []byte)) {
	var tasks sync.WaitGroup
	tasks.Go(func() { s.End(s.readStream(conversation, arrived)) })
	tasks.Go(func() { s.Refuse(s.writeStream(conversation)) })
	s.watchStream()
	// The writer may be stuck behind a neighbour that does not read.
	stuck := time.AfterFunc(farewellTimeout, func() { _ = s.raw.Close() })
	tasks.Wait()
	stuck.Stop()
	conversation.Close()
}

// watchStream returns when the session ends. A stream that gets nowhere ends it, unless its datagrams do
// well: then it is only to be replaced.
func (s *Session) watchStream() {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.Done():
			return
		case now := <-ticker.C:
			s.update(func(f *Facts) {
				stuck := now.Sub(s.heard)
				if !s.writing.IsZero() {
					stuck = max(stuck, now.Sub(s.writing))
				}
				f.Stalled = stuck >= StreamTimeout
				if f.Outdated = f.Outdated || f.Stalled; f.Stalled && (f.State != Up || stuck >= stallTimeout) {
					s.end(errors.New("the control stream timed out"))
				}
			})
		}
	}
}

func (s *Session) note(at *time.Time, when time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*at = when
}

// readStream hands the peer's control messages on until the stream fails.
func (s *Session) readStream(conversation control.Conversation, arrived func([]byte)) error {
	reader := bufio.NewReader(s.conn)
	var message control.Message
	for {
		if err := readMessage(reader, &message); errors.Is(err, io.EOF) {
			return errors.New("the peer closed the connection")
		} else if err != nil {
			return err
		}
		s.note(&s.heard, time.Now())
		switch {
		case message.Type == typeDatagram:
			arrived(message.Body)
		case message.Type >= control.FirstConversationType:
			conversation.Receive(s.ctx, message)
		case message.Type == typeFarewell:
			return parseFarewell(message.Body)
		case message.Type == typeHeartbeat:
			var beat heartbeat
			if err := cbor.Unmarshal(message.Body, &beat); err != nil {
				return fmt.Errorf("unreadable heartbeat: %w", err)
			}
			s.takeHeartbeat(beat)
		}
	}
}

func (s *Session) takeHeartbeat(beat heartbeat) {
	s.update(func(f *Facts) {
		f.Skew, f.Theirs, f.Outdated = time.UnixMilli(beat.ClockMS).Sub(s.wallClock()), beat.wishes(), f.Outdated || beat.Outdated
		f.apply(heardHeartbeat, time.Now())
	})
}

// writeStream sends heartbeats, the conversation's messages and datagrams until the session ends.
// Each write has room for all three, so none can starve another.
func (s *Session) writeStream(conversation control.Conversation) error {
	beats := time.NewTicker(heartbeatInterval)
	defer beats.Stop()
	news := s.news
	beat := func(chunk []byte) []byte {
		if news == nil {
			news = s.news
			beats.Reset(heartbeatInterval)
		}
		return s.appendHeartbeat(chunk)
	}
	chunk := beat(nil)
	for s.ctx.Err() == nil {
		for len(chunk) < writeChunk {
			message, ok := conversation.Next()
			if !ok {
				break
			}
			chunk = appendMessage(chunk, message)
		}
		if chunk = s.outlet.take(chunk, writeChunk); len(chunk) == 0 {
			select {
			case <-s.ctx.Done():
			case <-conversation.Ready():
			case <-s.outlet.ready:
			case <-news:
				beats.Reset(newsDelay)
				news = nil
			case <-beats.C:
				chunk = beat(chunk)
			}
			continue
		}
		select {
		case <-beats.C: // a busy conversation must not crowd it out
			chunk = beat(chunk)
		default:
		}
		s.note(&s.writing, time.Now())
		if _, err := s.conn.Write(chunk); err != nil {
			return fmt.Errorf("the peer does not take control messages: %w", err)
		}
		s.note(&s.writing, time.Time{})
		chunk = chunk[:0]
	}
	return nil
}

func (s *Session) appendHeartbeat(chunk []byte) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return appendMessage(chunk, encode(typeHeartbeat, heartbeat{
		ClockMS: s.wallClock().UnixMilli(), Outdated: s.facts.Outdated,
		Cost: s.ours.Cost, Rate: s.ours.Rate, RepairMS: uint32(s.ours.Repair.Milliseconds()), TCP: s.ours.TCP,
	}))
}

// Refuse ends a session that nobody else writes to, tells the peer why if that was our
// decision, and closes the connection.
func (s *Session) Refuse(cause error) {
	s.End(cause)
	if reason, ours := errors.AsType[Farewell](s.Err()); ours {
		// The connection closes next, whether this arrives or not.
		_ = s.conn.SetWriteDeadline(time.Now().Add(farewellTimeout))
		_, _ = s.conn.Write(appendMessage(nil, control.Message{Type: typeFarewell, Body: []byte{byte(reason)}}))
	}
	_ = s.raw.Close()
}

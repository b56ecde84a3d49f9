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
	farewellTimeout = 200 * time.Millisecond
	// writeChunk is about one TLS record.
	writeChunk = 16 << 10
)

// Serve exchanges heartbeats and the conversation's messages until the session ends,
// and then closes the connection and the conversation.
func (s *Session) Serve(conversation control.Conversation) {
	var tasks sync.WaitGroup
	tasks.Go(func() { s.End(s.readStream(conversation)) })
	tasks.Go(func() { s.Refuse(s.writeStream(conversation)) })
	<-s.Done()
	// The writer may be stuck behind a neighbour that does not read.
	stuck := time.AfterFunc(farewellTimeout, func() { _ = s.raw.Close() })
	tasks.Wait()
	stuck.Stop()
	conversation.Close()
}

// readStream hands the peer's control messages on until the stream fails.
func (s *Session) readStream(conversation control.Conversation) error {
	reader := bufio.NewReader(s.conn)
	var message control.Message
	for {
		if err := s.conn.SetReadDeadline(time.Now().Add(StreamTimeout)); err != nil {
			return err
		}
		if err := readMessage(reader, &message); errors.Is(err, io.EOF) {
			return errors.New("the peer closed the connection")
		} else if err != nil {
			return err
		}
		switch {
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

// writeStream sends heartbeats and the conversation's messages until the session ends.
func (s *Session) writeStream(conversation control.Conversation) error {
	beats := time.NewTicker(heartbeatInterval)
	defer beats.Stop()
	chunk := s.appendHeartbeat(nil)
	for s.ctx.Err() == nil {
		for len(chunk) < writeChunk {
			message, ok := conversation.Next()
			if !ok {
				break
			}
			chunk = appendMessage(chunk, message)
		}
		if len(chunk) == 0 {
			select {
			case <-s.ctx.Done():
			case <-conversation.Ready():
			case <-beats.C:
				chunk = s.appendHeartbeat(chunk)
			}
			continue
		}
		select {
		case <-beats.C: // a busy conversation must not crowd it out
			chunk = s.appendHeartbeat(chunk)
		default:
		}
		if err := s.write(chunk, StreamTimeout); err != nil {
			return fmt.Errorf("the peer does not take control messages: %w", err)
		}
		chunk = chunk[:0]
	}
	return nil
}

func (s *Session) appendHeartbeat(chunk []byte) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return appendMessage(chunk, encode(typeHeartbeat, heartbeat{
		ClockMS: s.wallClock().UnixMilli(), Outdated: s.facts.Outdated, Cost: s.ours.Cost, Rate: s.ours.Rate, RepairMS: uint32(s.ours.Repair.Milliseconds()),
	}))
}

func (s *Session) write(chunk []byte, timeout time.Duration) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(chunk)
	return err
}

// Refuse ends a session that nobody else writes to, tells the peer why if that was our
// decision, and closes the connection.
func (s *Session) Refuse(cause error) {
	s.End(cause)
	if reason, ours := errors.AsType[Farewell](s.Err()); ours {
		// The connection closes next, whether this arrives or not.
		_ = s.write(appendMessage(nil, control.Message{Type: typeFarewell, Body: []byte{byte(reason)}}), farewellTimeout)
	}
	_ = s.raw.Close()
}

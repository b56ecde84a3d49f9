package link

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
)

const (
	farewellTimeout = 200 * time.Millisecond
	// writeChunk is about one TLS record.
	writeChunk = 16 << 10
)

// readStream hands the peer's control messages on until the stream fails.
func (s *session) readStream(conversation control.Conversation) error {
	reader := bufio.NewReader(s.conn)
	var message control.Message
	for {
		if err := s.conn.SetReadDeadline(time.Now().Add(streamTimeout)); err != nil {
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
			s.heardHeartbeat(beat, time.Now())
		}
	}
}

func (s *session) heardHeartbeat(beat heartbeat, now time.Time) {
	s.skew.Store(int64(time.UnixMilli(beat.ClockMS).Sub(s.manager.Now())))
	if beat.Outdated {
		s.markOutdated()
	}
	if s.peersCost.Swap(uint32(beat.Cost)) != uint32(beat.Cost) {
		s.manager.sessionChanged()
	}
	// The first heartbeat shows that the peer is ready for datagrams. We send first if we
	// dialled: the peer learns our address from them, since NAT may lie between.
	if s.dialled && s.remote.CompareAndSwap(nil, &s.address) {
		s.sendProbes(nil)
	}
	s.noteStreamWorks(now)
}

// writeStream sends heartbeats and the conversation's messages until the session ends.
func (s *session) writeStream(conversation control.Conversation) error {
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
		if err := s.write(chunk, streamTimeout); err != nil {
			return fmt.Errorf("the peer does not take control messages: %w", err)
		}
		chunk = chunk[:0]
	}
	return nil
}

func (s *session) appendHeartbeat(chunk []byte) []byte {
	m := s.manager
	m.mu.Lock()
	cost := m.configuredCost(s.peer.ID)
	m.mu.Unlock()
	return appendMessage(chunk, encode(typeHeartbeat, heartbeat{ClockMS: m.Now().UnixMilli(), Cost: cost, Outdated: s.outdated.Load()}))
}

func (s *session) write(chunk []byte, timeout time.Duration) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(chunk)
	return err
}

// sayFarewell tells the peer why the session ended, if that was our decision.
func (s *session) sayFarewell() {
	if reason, ours := errors.AsType[farewell](context.Cause(s.ctx)); ours {
		// The connection closes next, whether this arrives or not.
		_ = s.write(appendMessage(nil, control.Message{Type: typeFarewell, Body: []byte{byte(reason)}}), farewellTimeout)
	}
}

package mcp

import (
	"bytes"
	"io"
)

var byteOrderMark = []byte("\ufeff")

// EventStream edits the messages in a stream of server-sent events. It holds back
// nothing but the event that is still arriving, and writes each line anew, so that
// no client can divide the stream in another way than it did.
type EventStream struct {
	To     io.Writer
	Editor Editor

	line    []byte
	afterCR bool
	fields  []byte // the event's lines other than data
	data    []byte // its data, each line ended by \n
	foreign bool   // its type is not "message", so it is no part of MCP
}

// Write takes any part of the stream. After an error it must not be called again.
func (s *EventStream) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if s.afterCR && rest[0] == '\n' {
			rest = rest[1:]
		}
		s.afterCR = false
		end := bytes.IndexAny(rest, "\r\n")
		if end < 0 {
			end = len(rest)
		}
		if len(s.line)+end+len(s.fields)+len(s.data) > MaxAnswer {
			return 0, ErrTooLarge
		}
		s.line = append(s.line, rest[:end]...)
		if end == len(rest) {
			break
		}
		s.afterCR, rest = rest[end] == '\r', rest[end+1:]
		if err := s.endLine(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// Close delivers a last event that lacks its blank line, as some clients would.
func (s *EventStream) Close() error {
	if len(s.line)+len(s.fields)+len(s.data) == 0 {
		return nil
	}
	s.afterCR = false
	_, err := s.Write([]byte("\n\n"))
	return err
}

func (s *EventStream) endLine() (err error) {
	line := bytes.TrimPrefix(s.line, byteOrderMark)
	s.line = nil
	field, value, _ := bytes.Cut(line, []byte(":"))
	value = bytes.TrimPrefix(value, []byte(" "))
	switch string(field) {
	case "":
		if len(line) == 0 {
			return s.endEvent()
		}
		_, err = s.To.Write(append(line, '\n')) // a comment, which keeps the connection alive
	case "data":
		s.data = append(append(s.data, value...), '\n')
	case "event":
		s.foreign = len(value) > 0 && string(value) != "message"
		fallthrough
	case "id", "retry":
		s.fields = append(append(s.fields, line...), '\n')
	}
	return err
}

func (s *EventStream) endEvent() error {
	event, data, foreign := s.fields, s.data, s.foreign
	s.fields, s.data, s.foreign = nil, nil, false
	switch {
	case data == nil:
	case foreign || len(bytes.TrimSpace(data)) == 0:
		event = append(event, "data: \n"...) // still an event, whose ID a client resumes from
	default:
		message, err := s.Editor.Edit(data)
		if err != nil {
			return err
		}
		if message != nil {
			event = appendData(event, message)
		}
	}
	_, err := s.To.Write(append(event, '\n'))
	return err
}

// Send writes a message of the gateway's own as an event.
func (s *EventStream) Send(message []byte) error {
	_, err := s.To.Write(append(appendData(nil, message), '\n'))
	return err
}

func appendData(event, message []byte) []byte {
	for line := range bytes.SplitSeq(bytes.TrimSuffix(message, []byte("\n")), []byte("\n")) {
		event = append(append(append(event, "data: "...), line...), '\n')
	}
	return event
}

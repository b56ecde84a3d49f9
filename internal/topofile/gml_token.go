package topofile

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind int

const (
	tokenEnd tokenKind = iota
	tokenOpen
	tokenClose
	tokenWord // a key or a number
	tokenString
)

type token struct {
	kind tokenKind
	text string
	line int
}

// gmlScanner cuts GML into tokens.
type gmlScanner struct {
	rest string
	line int
}

func (s *gmlScanner) next() (token, error) {
	s.skipBlanks()
	t := token{line: s.line}
	switch {
	case s.rest == "":
		t.kind = tokenEnd
	case s.rest[0] == '[':
		t.kind, t.text = tokenOpen, s.take(1)
	case s.rest[0] == ']':
		t.kind, t.text = tokenClose, s.take(1)
	case s.rest[0] == '"':
		length := stringLen(s.rest)
		if length < 0 {
			return t, fmt.Errorf("line %d: a string is never closed; add the missing quote", s.line)
		}
		t.kind, t.text = tokenString, s.take(length)[1:length-1]
	default:
		t.kind, t.text = tokenWord, s.takeUntil(func(r rune) bool { return isBlank(r) || strings.ContainsRune(`[]"`, r) })
	}
	return t, nil
}

func (s *gmlScanner) skipBlanks() {
	for {
		s.takeUntil(func(r rune) bool { return !isBlank(r) })
		if !strings.HasPrefix(s.rest, "#") {
			return
		}
		s.takeUntil(func(r rune) bool { return r == '\n' })
	}
}

// isBlank includes the invisible characters that editors and pasting leave behind.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
}

func (s *gmlScanner) takeUntil(stop func(rune) bool) string {
	if length := strings.IndexFunc(s.rest, stop); length >= 0 {
		return s.take(length)
	}
	return s.take(len(s.rest))
}

func (s *gmlScanner) take(length int) (text string) {
	text, s.rest = s.rest[:length], s.rest[length:]
	s.line += strings.Count(text, "\n")
	return text
}

// stringLen measures a string with its quotes, or returns -1 if it does not end.
// GML has no escapes, but some writers put a backslash before a quote. At the end of a line,
// that is more likely the end of a Windows path.
func stringLen(text string) int {
	for i := 1; i < len(text); i++ {
		if text[i] == '"' && (text[i-1] != '\\' || strings.HasPrefix(strings.TrimLeft(text[i+1:], " \t"), "\n")) {
			return i + 1
		}
	}
	return -1
}

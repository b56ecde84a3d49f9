package yamlconf

import (
	"fmt"
	"slices"

	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// The parser gives each node the whole path to it as a string. It copies a mapping once for each
// of its keys, and the rest of the file once for each value that is left out.
const (
	maxDepth   = 24
	maxPathLen = 256 // of the keys alone
	maxKeys    = 128
	maxEmpty   = 4000
)

// shape follows the nesting that the parser will find. Where they differ, it finds the deeper one.
type shape struct {
	open    []level
	awaited bool // the innermost level has no value yet
	empty   int
}

// level is a bracket, a tag or an anchor; or the keys or dashes in one column.
type level struct {
	kind    token.Type
	aligned bool // its column decides what belongs to it
	column  int
	entries int
	pathLen int
}

// check takes the tokens of one document.
func (s *shape) check(tokens []*parser.Token) *Error {
	s.open, s.awaited = []level{{}}, false
	for _, t := range tokens {
		s.take(t)
		switch top := s.top(); {
		case len(s.open) > maxDepth:
			return tooMuch(t.Line(), "it nests far deeper")
		case top.pathLen > maxPathLen:
			return &Error{Line: t.Line(), Err: fmt.Errorf("the key %.60q is far longer than any of a config; is it the right file?", keyOf(t))}
		case top.kind == token.MappingValueType && top.entries > maxKeys:
			return tooMuch(t.Line(), "it has far more keys")
		case s.empty > maxEmpty:
			return tooMuch(t.Line(), "it has far more empty values")
		}
	}
	return nil
}

func (s *shape) top() *level { return &s.open[len(s.open)-1] }

func (s *shape) take(t *parser.Token) {
	kind, awaited := t.Type(), s.awaited
	s.awaited = false
	switch group := t.GroupType(); {
	case group == parser.TokenGroupMapKey, group == parser.TokenGroupMapKeyValue:
		s.enter(token.MappingValueType, t.Column(), len(keyOf(t)), awaited)
		s.awaited = group == parser.TokenGroupMapKey
	case kind == token.SequenceEntryType:
		s.enter(kind, t.Column(), 0, awaited)
		s.awaited = true
	case kind == token.SequenceStartType, kind == token.MappingStartType,
		group == parser.TokenGroupAnchorName, kind == token.TagType && group == parser.TokenGroupNone:
		s.open = append(s.open, level{kind: kind, pathLen: s.top().pathLen})
		s.awaited = true
	case kind == token.CollectEntryType, kind == token.SequenceEndType, kind == token.MappingEndType:
		if awaited && s.top().kind == token.MappingValueType {
			s.empty++
		}
		s.leave(t)
	case s.top().kind == token.MappingStartType: // as in {key}
		s.empty++
	}
}

// enter takes a key or a dash, which either goes on with an open level or begins one.
func (s *shape) enter(kind token.Type, column, keyLen int, awaited bool) {
	entry := level{kind: kind, column: column, aligned: s.top().kind != token.MappingStartType}
	if top := s.top(); !awaited || top.aligned && (column < top.column || column == top.column && kind == top.kind) {
		if awaited {
			s.empty++
		}
		for i := len(s.open) - 1; i > s.bracket(); i-- {
			if l := s.open[i]; l.aligned && l.kind == kind && l.column == column {
				entry.entries, s.open = l.entries, s.open[:i]
				break
			}
		}
	}
	entry.entries++
	entry.pathLen = s.top().pathLen + keyLen
	s.open = append(s.open, entry)
}

// leave takes a comma or a closing bracket.
func (s *shape) leave(t *parser.Token) {
	i := s.bracket()
	// The parser lets a } that stands below a key end that key's mapping, and leaves the { open.
	swallowed := slices.ContainsFunc(s.open[i:], func(l level) bool {
		return l.aligned && l.kind == token.MappingValueType && l.column == t.Column()
	})
	switch opening := s.open[i].kind; {
	case t.Type() == token.CollectEntryType:
		s.open, s.awaited = s.open[:i+1], true
	case t.Type() == token.SequenceEndType && opening == token.SequenceStartType,
		t.Type() == token.MappingEndType && opening == token.MappingStartType && !swallowed:
		s.open = s.open[:i]
	}
}

// bracket returns the innermost level that is one, or else the document's.
func (s *shape) bracket() int {
	i := len(s.open) - 1
	for i > 0 && s.open[i].kind != token.SequenceStartType && s.open[i].kind != token.MappingStartType {
		i--
	}
	return i
}

// keyOf returns the longest part of a key, which may have a tag, an anchor or a ? before it.
func keyOf(t *parser.Token) (text string) {
	switch t.GroupType() {
	case parser.TokenGroupNone:
		return t.RawToken().Value
	case parser.TokenGroupMapKeyValue:
		return keyOf(t.Group.First())
	}
	for _, part := range t.Group.Tokens {
		if part := keyOf(part); len(part) > len(text) {
			text = part
		}
	}
	return text
}

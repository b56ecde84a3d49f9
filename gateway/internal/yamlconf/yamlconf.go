// Package yamlconf fills a struct from a YAML file, and remembers the line of each key,
// so that every complaint can name the file, the line, the key and the cure.
package yamlconf

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
)

// Error is a fault in a config.
type Error struct {
	File string // empty for a config that a program built
	Line int    // zero if no line is to blame
	Key  string // such as peers[0].cost
	Err  error
}

func (e *Error) Error() string {
	place := e.File
	if e.Line > 0 {
		place += fmt.Sprint(":", e.Line)
	}
	var parts []string
	for _, part := range []string{place, e.Key, e.Err.Error()} {
		if part != "" {
			parts = append(parts, part)
		}
	}
	return strings.Join(parts, ": ")
}

func (e *Error) Unwrap() error { return e.Err }

// Source says where each key was written. The nil Source is that of a config with no file.
type Source struct {
	File  string
	lines map[string]int
}

// Has reports whether the file gives the key a value.
func (s *Source) Has(key string) bool { return s != nil && s.lines[key] > 0 }

// Blame returns an Error at the key's line, or at that of the nearest key that encloses it.
func (s *Source) Blame(key string, err error) error {
	if s == nil {
		return &Error{Key: key, Err: err}
	}
	at := key
	for at != "" && s.lines[at] == 0 {
		at = at[:max(strings.LastIndexAny(at, ".["), 0)]
	}
	return &Error{File: s.File, Line: s.lines[at], Key: key, Err: err}
}

// maxBrackets is far more than a config opens at once. The parser is slow on deep nesting.
const maxBrackets = 64

// Decode fills a struct by its yaml tags. A scalar may stand for a list of one, and for a struct's
// field that is tagged "short". Scalars may hold ${NAME} and ${NAME:-default}.
func Decode[T any](file string, text []byte, into *T, lookupEnv func(string) (string, bool)) (*Source, error) {
	root, line, err := parse(text)
	if err != nil {
		return nil, blameInvisible(text, &Error{File: file, Line: line, Err: err})
	}
	d := decoder{Source: &Source{File: file, lines: map[string]int{}}, anchors: map[string]ast.Node{}, lookupEnv: lookupEnv}
	return d.Source, blameInvisible(text, d.decode(root, "", reflect.ValueOf(into).Elem()))
}

// blameInvisible names the real cause where a faulty line only looks right, as it does with
// the no-break spaces that come with text from a web page.
func blameInvisible(text []byte, err error) error {
	fault, ok := errors.AsType[*Error](err)
	lines := bytes.Split(text, []byte("\n"))
	if !ok || fault.Line < 1 || fault.Line > len(lines) {
		return err
	}
	content, _, _ := strings.Cut(string(lines[fault.Line-1]), "#")
	for _, r := range content {
		if r != '\t' && !unicode.IsPrint(r) {
			return &Error{File: fault.File, Line: fault.Line, Err: fmt.Errorf("the line holds %U, which is invisible or no plain space; type it again in a plain text editor", r)}
		}
	}
	return err
}

func parse(text []byte) (root ast.Node, line int, err error) {
	if line, deep := nestsTooDeep(text); deep {
		return nil, line, errors.New("it nests far deeper than any config; is it the right file?")
	}
	file, err := parser.ParseBytes(text, 0)
	if err != nil {
		problem := "it cannot be parsed"
		if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
			problem, line = syntax.GetMessage(), syntax.GetToken().Position.Line
		}
		return nil, line, fmt.Errorf("bad YAML: %.200q; indent with spaces, write each key once, and quote values that hold [ ] { } or #", problem)
	}
	for _, document := range file.Docs {
		if document.Body == nil || document.Body.Type() == ast.DirectiveType {
			continue
		}
		if root != nil {
			return nil, lineOf(document.Body), errors.New("a second YAML document begins; remove the --- line, or split the file")
		}
		root = document.Body
	}
	return root, 0, nil
}

// nestsTooDeep is rough: it counts brackets in strings and comments too.
func nestsTooDeep(text []byte) (number int, deep bool) {
	depth := 0
	for line := range bytes.Lines(text) {
		number++
		if bytes.HasPrefix(bytes.TrimSpace(line), []byte("#")) {
			continue
		}
		for _, c := range line {
			switch c {
			case '[', '{':
				depth++
			case ']', '}':
				depth = max(depth-1, 0)
			}
			deep = deep || depth > maxBrackets
		}
		if deep || bytes.Count(line, []byte("- "))+bytes.Count(line, []byte("? ")) > maxBrackets {
			return number, true
		}
	}
	return 0, false
}

func lineOf(node ast.Node) int {
	if token := node.GetToken(); token != nil {
		return token.Position.Line
	}
	return 0
}

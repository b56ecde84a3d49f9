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

// Decode fills a struct by its yaml tags. A scalar may stand for a list of one, and for a struct's
// field that is tagged "short". Scalars may hold ${NAME} and ${NAME:-default}.
func Decode[T any](file string, text []byte, into *T, lookupEnv func(string) (string, bool)) (*Source, error) {
	root, fault := parse(text)
	if fault != nil {
		fault.File = file
		return nil, blameInvisible(text, fault)
	}
	d := decoder{Source: &Source{File: file, lines: map[string]int{}}, aliases: findAliases(root), lookupEnv: lookupEnv}
	return d.Source, blameInvisible(text, d.decode(root, "", reflect.ValueOf(into).Elem()))
}

// blameInvisible names the real cause where a faulty line only looks right, as it does with
// the no-break spaces that come with text from a web page.
func blameInvisible(text []byte, err error) error {
	fault, ok := errors.AsType[*Error](err)
	if !ok || fault.Line < 1 {
		return err
	}
	for range fault.Line - 1 {
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	line, _, _ := bytes.Cut(text, []byte("\n"))
	content, _, _ := strings.Cut(string(line), "#")
	for _, r := range content {
		if r != '\t' && !unicode.IsPrint(r) {
			return &Error{File: fault.File, Line: fault.Line, Err: fmt.Errorf("the line holds %U, which is invisible or no plain space; type it again in a plain text editor", r)}
		}
	}
	return err
}

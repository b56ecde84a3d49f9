package yamlconf

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/scanner"
	"github.com/goccy/go-yaml/token"
)

// The library sets no limits, and takes quadratic time or memory on several shapes of file. So each
// of its stages gets only what has been measured before: the scanner here, and the parser in shape.go.
// A config with 1,000 peers takes about an eighth of the tokens.
const (
	maxScanned       = 250_000 // tokens, with comments
	maxTokens        = 100_000 // without them
	maxDocumentMarks = 64
	scanStep         = 256 << 10 // bytes, each of which may be a token

	// These count the characters that the scanner would read again.
	maxLookahead = 1 << 26
	maxCopied    = 1 << 24
)

// tooMuch refuses what no config needs.
func tooMuch(line int, what string) *Error {
	return &Error{Line: line, Err: fmt.Errorf("%s than any config; is it the right file?", what)}
}

// parse returns the file's one document, which may be nil.
func parse(text []byte) (root ast.Node, fault *Error) {
	defer func() {
		if recover() != nil { // the library panics, as for a tag with no value under %TAG
			root, fault = nil, badSyntax(nil, "it cannot be parsed")
		}
	}()
	tokens, fault := scan(text)
	if fault != nil {
		return nil, fault
	}
	documents, err := parser.CreateGroupedTokens(tokens)
	if err != nil {
		return nil, badYAML(err)
	}
	var s shape
	for _, document := range documents {
		if fault := s.check(document.Group.Tokens); fault != nil {
			return nil, fault
		}
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		return nil, badYAML(err)
	}
	for _, document := range file.Docs {
		if document.Body == nil || document.Body.Type() == ast.DirectiveType {
			continue
		}
		if root != nil {
			return nil, &Error{Line: lineOf(document.Body), Err: errors.New("a second YAML document begins; remove the --- line, or split the file")}
		}
		root = document.Body
	}
	return root, nil
}

func badYAML(err error) *Error {
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		return badSyntax(syntax.GetToken(), syntax.GetMessage())
	}
	return badSyntax(nil, "it cannot be parsed")
}

func badSyntax(at *token.Token, problem string) *Error {
	fault := &Error{Err: fmt.Errorf("bad YAML: %.200q; indent with spaces, write each key once, and quote values that hold [ ] { } or #", problem)}
	if at != nil {
		fault.Line = at.Position.Line
	}
	return fault
}

// scan returns the tokens without the comments.
func scan(text []byte) (tokens token.Tokens, fault *Error) {
	if fault := checkRereading(text); fault != nil {
		return nil, fault
	}
	// The scanner cannot be stopped, so it gets more of the text only while the tokens are few.
	for end := 0; end < len(text); {
		end = min(end+scanStep, len(text))
		var s scanner.Scanner
		s.Init(string(text[:end]))
		if tokens, _ = s.Scan(); len(tokens) > maxScanned { // an error is the last token too
			return nil, tooMuch(tokens[maxScanned].Position.Line, "it holds far more values and comments")
		}
	}
	if invalid := tokens.InvalidToken(); invalid != nil {
		if strings.HasSuffix(invalid.Origin, "`") && bytes.Contains(text, []byte("```")) {
			return nil, &Error{Line: invalid.Position.Line, Err: errors.New("``` is Markdown's, and no YAML; remove the lines that begin with it")}
		}
		return nil, badSyntax(invalid, invalid.Error)
	}
	tokens = slices.DeleteFunc(tokens, func(t *token.Token) bool { return t.Type == token.CommentType })
	if len(tokens) > maxTokens {
		return nil, tooMuch(tokens[maxTokens].Position.Line, "it holds far more values")
	}
	marks := 0
	for _, t := range tokens {
		if t.Type != token.DocumentHeaderType && t.Type != token.DocumentEndType {
			continue
		}
		if marks++; marks > maxDocumentMarks {
			return nil, tooMuch(t.Position.Line, "it holds far more YAML documents")
		}
	}
	return tokens, nil
}

// checkRereading takes the worst case. At a tab, or in a run of <, the scanner may read to the end of the line,
// and it copies a | or > block once for each blank line at its end.
func checkRereading(text []byte) *Error {
	var (
		number, blanks int
		lookahead      int64
		mayBeInBlock   bool
	)
	for line := range bytes.Lines(text) {
		number++
		lookahead += int64(bytes.Count(line, []byte("\t"))+3*bytes.Count(line, []byte("<<<"))) * int64(len(line))
		if lookahead > maxLookahead {
			return tooMuch(number, "it has far more tabs or < signs in a line")
		}
		if blanks++; len(bytes.TrimSpace(line)) > 0 {
			blanks, mayBeInBlock = 0, mayBeInBlock || bytes.ContainsAny(line, "|>")
		}
		if mayBeInBlock && blanks > maxCopied/len(text) {
			return tooMuch(number, "it has far more blank lines in a row")
		}
	}
	return nil
}

func lineOf(node ast.Node) int {
	if token := node.GetToken(); token != nil {
		return token.Position.Line
	}
	return 0
}

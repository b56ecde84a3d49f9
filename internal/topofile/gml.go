package topofile

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// gmlParser reads GML: a list of keys, each with a number, a string or a list in brackets.
type gmlParser struct {
	gmlScanner
	network *builder
}

// listRole is what a list means to us.
type listRole int

const (
	roleIgnored listRole = iota
	roleFile
	roleGraph
	roleNode
	roleEdge
)

func (r listRole) child(key string) listRole {
	switch {
	case r == roleFile && key == "graph":
		return roleGraph
	case r == roleGraph && key == "node":
		return roleNode
	case r == roleGraph && key == "edge":
		return roleEdge
	}
	return roleIgnored
}

// gmlList is a list that is being read.
type gmlList struct {
	role               listRole
	line, depth        int
	id, source, target string
}

func parseGML(text []byte, network *builder) error {
	p := gmlParser{gmlScanner{rest: string(text), line: 1}, network}
	return p.readPairs(&gmlList{role: roleFile})
}

// readPairs reads to the end of the list.
func (p *gmlParser) readPairs(list *gmlList) error {
	for {
		key, err := p.next()
		first, _ := utf8.DecodeRuneInString(key.text)
		switch {
		case err != nil:
			return err
		case key.kind == tokenEnd && list.role == roleFile, key.kind == tokenClose && list.role != roleFile:
			return nil
		case key.kind == tokenEnd:
			return fmt.Errorf("line %d: this [ is never closed; add the ], or fetch the whole file", list.line)
		case key.kind != tokenWord || !unicode.IsLetter(first) && first != '_':
			return fmt.Errorf("line %d: found %.40q where GML has a key; check the quotes and brackets, and that this is GML or GraphML", key.line, key.text)
		}
		if err := p.readValue(list, strings.ToLower(key.text), key.line); err != nil {
			return err
		}
	}
}

func (p *gmlParser) readValue(list *gmlList, key string, line int) error {
	value, err := p.next()
	role := list.role.child(key)
	switch {
	case err != nil:
		return err
	case value.kind == tokenOpen:
		return p.readList(&gmlList{role: role, line: line, depth: list.depth + 1})
	case value.kind == tokenEnd, value.kind == tokenClose:
		return fmt.Errorf("line %d: key %.40q has no value; add one, and check that this is GML or GraphML", line, key)
	case role != roleIgnored:
		return fmt.Errorf("line %d: %s is not followed by a list; write %[2]s [ ... ]", line, key)
	}
	field := list.field(key)
	if field == nil {
		return nil
	}
	if *field != "" {
		return fmt.Errorf("line %d: a second %s in one list; keep one", line, key)
	}
	*field = value.text
	// 7 and 007 are one node, but "007" is a name.
	if number, err := strconv.ParseInt(value.text, 10, 64); err == nil && value.kind == tokenWord {
		*field = strconv.FormatInt(number, 10)
	}
	return nil
}

func (l *gmlList) field(key string) *string {
	switch {
	case l.role == roleNode && key == "id":
		return &l.id
	case l.role == roleEdge && key == "source":
		return &l.source
	case l.role == roleEdge && key == "target":
		return &l.target
	}
	return nil
}

func (p *gmlParser) readList(list *gmlList) error {
	if list.depth > maxDepth {
		return errTooDeep(list.line)
	}
	if list.role == roleGraph {
		if err := p.network.addGraph(list.line); err != nil {
			return err
		}
	}
	switch err := p.readPairs(list); {
	case err != nil:
		return err
	case list.role == roleNode:
		return p.network.addNode(list.id, list.line)
	case list.role == roleEdge:
		return p.network.addEdge(list.source, list.target, list.line)
	}
	return nil
}

package topofile

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// The decoder holds a whole token, and takes ten times its size for one that is all attributes.
const (
	maxTagLen  = 64 << 10
	maxTextLen = 8 << 20 // editors embed pictures
	maxTokens  = 3_000_000
)

var errLongToken = errors.New("a tag or a text is too long")

// rationed ends the decoder's reading within a token that is too long.
type rationed struct {
	*bytes.Reader
	left int
}

func (r *rationed) ReadByte() (byte, error) {
	if r.left--; r.left < 0 {
		return 0, errLongToken
	}
	return r.Reader.ReadByte()
}

// allow gives the ration for the token with which rest begins.
func (r *rationed) allow(rest []byte) {
	if r.left = maxTextLen; bytes.HasPrefix(rest, []byte("<")) && !bytes.HasPrefix(rest, []byte("<!")) {
		r.left = maxTagLen
	}
}

// parseGraphML flattens nested graphs, which is how editors save groups of nodes.
func parseGraphML(text []byte, network *builder) error {
	input := &rationed{Reader: bytes.NewReader(text)}
	decoder := xml.NewDecoder(input)
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }

	var open []string // the elements around the current one; "" for those that mean nothing to us
	for range maxTokens {
		line, _ := decoder.InputPos()
		input.allow(text[decoder.InputOffset():])
		next, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if errors.Is(err, errLongToken) {
			return fmt.Errorf("line %d: %w; export it without its attributes", line, err)
		}
		if err != nil {
			cause := err.Error()
			if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
				line, cause = syntax.Line, syntax.Msg
			}
			return fmt.Errorf("line %d: bad XML: %.120q; mend it, or export the file again", line, cause)
		}
		switch element := next.(type) {
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.StartElement:
			name, err := addElement(network, open, element, line)
			if err != nil {
				return err
			}
			open = append(open, name)
		}
	}
	return fmt.Errorf("it has more than %d tags and texts; export it without its attributes", maxTokens)
}

// addElement returns the element's name if it is part of the graph's structure.
func addElement(network *builder, open []string, element xml.StartElement, line int) (string, error) {
	name := element.Name.Local
	switch {
	case len(open) >= maxDepth:
		return "", errTooDeep(line)
	case len(open) == 0 && name != "graphml":
		return "", fmt.Errorf("line %d: the XML is <%.40s>, not <graphml>; export the network as GraphML or GML", line, name)
	case len(open) == 0:
		return name, nil
	}
	switch open[len(open)-1] + "/" + name {
	case "graphml/graph":
		return name, network.addGraph(line)
	case "node/graph", "edge/graph":
		return name, nil
	case "graph/node":
		return name, network.addNode(attribute(element, "id"), line)
	case "graph/edge":
		return name, network.addEdge(attribute(element, "source"), attribute(element, "target"), line)
	case "graph/hyperedge":
		return "", fmt.Errorf("line %d: a hyperedge is no link between two gateways; replace it with edges", line)
	}
	return "", nil
}

func attribute(element xml.StartElement, name string) string {
	for _, attr := range element.Attr {
		if attr.Name == (xml.Name{Local: name}) {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}

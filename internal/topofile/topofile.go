// Package topofile reads a network's shape from a GML or GraphML file.
//
// It keeps only which nodes are linked. Directions, weights and labels are ignored,
// so labels may repeat; nodes are told apart by their IDs.
package topofile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/textfile"
)

const (
	maxMiB   = 32
	maxNodes = 100_000
	maxDepth = 64
)

var errTooLarge = fmt.Errorf("it is larger than %d MiB; export it without its attributes", maxMiB)

// Topology is the network in a file.
type Topology struct {
	// Graph has the nodes in the file's order, and each link once in each direction, at cost 1.
	Graph graph.Graph
	// SelfLoops and ParallelEdges count the edges that were left out.
	SelfLoops, ParallelEdges int
}

// Read parses a file. Its errors name the file.
func Read(path string) (*Topology, error) {
	file, err := os.Open(path)
	var topology *Topology
	if err == nil {
		topology, err = Parse(file)
		err = errors.Join(err, file.Close())
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot read %s: %w; name a GML or GraphML file", path, pathErr.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return topology, nil
}

// Parse reads GML or GraphML, and tells them apart by their content.
func Parse(r io.Reader) (*Topology, error) {
	text, err := readText(r)
	if err != nil {
		return nil, err
	}
	parse := parseGML
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")) {
		parse = parseGraphML
	}
	var network builder
	if err := parse(text, &network); err != nil {
		return nil, err
	}
	return network.finish()
}

func readText(r io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxMiB<<20+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxMiB<<20 {
		return nil, errTooLarge
	}
	// IDs are only compared, so Latin-1, which keeps all bytes apart, will do for any code page.
	if !utf8.Valid(raw) && bytes.IndexByte(raw, 0) < 0 {
		if raw, err = fromLatin1(bytes.TrimPrefix(raw, []byte("\ufeff"))); err != nil {
			return nil, err
		}
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, errors.New("it is not text; unpack it, or export the network as GML or GraphML")
	}
	return bytes.TrimRight(text, "\x1a"), nil // the end-of-file mark of DOS
}

// fromLatin1 has room for an eighth more, which is more accents than any language has.
func fromLatin1(raw []byte) ([]byte, error) {
	text := make([]byte, min(2*len(raw), maxMiB<<20*9/8))
	length, _, err := charmap.ISO8859_1.NewDecoder().Transform(text, raw, true)
	if err != nil { // only room can lack
		return nil, errTooLarge
	}
	return text[:length], nil
}

package topofile_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

// Both are a path of three nodes and a lone fourth, with a self-loop and a parallel edge.
const (
	wildGML = `# exported by hand
Creator "a [tool]" Version 2.2
graph
[
  directed 1 id 9 weight -1.5E+3
  edge [ source 01 target "x" id "e0" ]
  node [ id 1 label "Same" graphics [ id 7 node [ id 8 ] ] ]
  node[id "x" label "Same"]
  Node [ ID -3 label "two
lines, \"quoted\" # and no comment" path "C:\"
  ]
  node [ id 4 Longitude NaN ]
  edge [ source "x" target 1 ] edge [ source -3 target -3 ]
  edge [ target -3 source "x" ]
]`
	wildGraphML = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE graphml SYSTEM "graphml.dtd">
<g:graphml xmlns:g="http://graphml.graphdrawing.org/xmlns" xmlns:y="y">
  <g:key id="d0" for="node"/>
  <g:graph edgedefault="directed">
    <g:edge source="aä" target="aö"/>
    <g:node y:id="other" id="aä"><g:data key="d0">&eacute;<y:graph><y:node id="no"/></y:graph></g:data></g:node>
    <g:node id="aö"><g:graph><g:node id="inner"/></g:graph></g:node>
    <!-- <g:node id="no"/> -->
    <g:node id="lone"/>
    <g:edge source="aö" target="aä"/><g:edge source="inner" target="inner"/>
    <g:edge source="aö" target="inner"/>
  </g:graph>
</g:graphml>`
)

func TestWildFilesInAnyEncoding(t *testing.T) {
	for _, text := range []string{wildGML, wildGraphML} {
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		for form, saved := range map[string]string{
			"UTF-8":   text,
			"Windows": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
			"Latin-1": strings.NewReplacer("ä", "\xe4", "ö", "\xf6").Replace(text),
			"UTF-16":  utf16,
		} {
			topology, err := topofile.Parse(strings.NewReader(saved))
			if got, want := fmt.Sprint(topology), "&{[[{1 1}] [{0 1} {2 1}] [{1 1}] []] 1 1}"; got != want {
				t.Errorf("%.5s as %s: got %s, %v; want %s", text, form, got, err, want)
			}
		}
	}
}

var badFiles = map[string]string{
	"":                            "no graph with nodes",
	"\x1f\x8b\x08\x00\x00":        "not text",
	"a,b\n1,2\n3,4":               `line 3: found "3,4"`,
	"graph [\nnode [ id 1 ]":      "line 1: this [ is never closed",
	"graph [ ]\n]":                `line 2: found "]"`,
	"graph [\nlabel \"open ]":     "line 2: a string is never closed",
	"graph [\nnode [ id ] ]":      `line 2: key "id" has no value`,
	"graph [\nnode 1 ]":           "line 2: node is not followed by a list",
	"graph [\nnode [ label 1 ] ]": "line 2: a node has no id",
	"graph [ node [ id 1\nid 2 ]": "line 2: a second id",
	"graph [ ]\ngraph [ ]":        "line 2: a second graph",
	"graph [ edge [ source 1 ] ]": "line 1: an edge lacks",

	"graph [\nnode [ id 1 ]\nnode [ id 1 ] ]":             `line 3: node id "1" is taken on line 2`,
	"graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]": `line 2: an edge names "2"`,
	"<gexf/>":                           "not <graphml>",
	"<graphml>\n<graph>\n</graphml>":    "line 3: bad XML",
	"<graphml><graph>\n<node id='1'/>":  "line 2: bad XML",
	"<graphml><graph>\n\n<node/>":       "line 3: a node has no id",
	"<graphml><graph>\n<hyperedge/>":    "line 2: a hyperedge",
	strings.Repeat("a [ ", 100):         "nested more than 64 deep",
	strings.Repeat("<graphml>\n", 1000): "line 65: nested",
}

func TestErrorsNameLineAndCause(t *testing.T) {
	for text, want := range badFiles {
		if _, err := topofile.Parse(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(b []byte) (int, error) { return len(b), nil }

func TestInputIsBounded(t *testing.T) {
	if _, err := topofile.Parse(endless{}); err == nil || !strings.Contains(err.Error(), "larger than 32 MiB") {
		t.Errorf("an endless file: %v", err)
	}
	crowd := []byte("graph [")
	for id := range 100_001 {
		crowd = fmt.Appendf(crowd, "node[id %d]", id)
	}
	if _, err := topofile.Parse(strings.NewReader(string(crowd))); err == nil || !strings.Contains(err.Error(), "more than 100000 nodes") {
		t.Errorf("too many nodes: %v", err)
	}
}

func TestReadNamesTheFile(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing.gml")} {
		if _, err := topofile.Read(path); err == nil || !strings.HasPrefix(err.Error(), "cannot read "+path+": ") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func FuzzGML(f *testing.F)     { fuzz(f, wildGML) }
func FuzzGraphML(f *testing.F) { fuzz(f, wildGraphML) }

// fuzz checks that any input gives a one-line error or a simple, undirected graph.
func fuzz(f *testing.F, sound string) {
	f.Add(sound)
	for text := range badFiles {
		if strings.HasPrefix(text, "<") == strings.HasPrefix(sound, "<") {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		topology, err := topofile.Parse(strings.NewReader(text))
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Fatalf("an error of several lines: %q", err)
			}
			return
		}
		for from, edges := range topology.Graph {
			for i, edge := range edges {
				if edge.To == from || slices.Contains(edges[:i], edge) || !slices.Contains(topology.Graph[edge.To], graph.Edge{To: from, Cost: 1}) {
					t.Fatalf("the edge from %d to %d is a loop, repeated or one-way", from, edge.To)
				}
			}
		}
	})
}

// Package testdocs lets tests read the documentation, so that it cannot drift from the code.
package testdocs

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Root returns the folder of the module, from any test within it.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, missing := os.Stat(filepath.Join(dir, "go.mod")); missing == nil {
			return dir
		}
	}
	tb.Fatal("cannot find the module's folder", err)
	return ""
}

// Read returns a file, named from the module's folder.
func Read(tb testing.TB, path string) string {
	tb.Helper()
	text, err := os.ReadFile(filepath.Join(Root(tb), path))
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

var (
	heading = regexp.MustCompile(`(?m)^##+ `)
	fence   = regexp.MustCompile("(?ms)^```[a-z]*\n(.*?)^```$")
)

// Blocks returns the fenced blocks under a heading, up to the next heading.
func Blocks(tb testing.TB, path, title string) (blocks []string) {
	tb.Helper()
	for _, section := range heading.Split(Read(tb, path), -1) {
		if strings.HasPrefix(section, title+"\n") {
			for _, match := range fence.FindAllStringSubmatch(section, -1) {
				blocks = append(blocks, match[1])
			}
		}
	}
	if len(blocks) == 0 {
		tb.Fatalf("%s has no block under %q", path, title)
	}
	return blocks
}

// Vector returns a test vector of docs/protocol.md. Its hex digits may go on in indented lines.
func Vector(tb testing.TB, name string) []byte {
	tb.Helper()
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + ` += ([0-9a-f ]+(?:\n +[0-9a-f ]+)*)$`).FindStringSubmatch(Read(tb, "docs/protocol.md"))
	if match == nil {
		tb.Fatalf("there is no vector %q", name)
	}
	vector, err := hex.DecodeString(strings.Join(strings.Fields(match[1]), ""))
	if err != nil {
		tb.Fatalf("vector %q: %v", name, err)
	}
	return vector
}

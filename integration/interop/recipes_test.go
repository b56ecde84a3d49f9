//go:build interop

package interop

import (
	"os"
	"regexp"
	"testing"
)

// recipe returns the block of docs/recipes.md that has the name after its language.
func recipe(tb testing.TB, name string) string {
	tb.Helper()
	page, err := os.ReadFile("../../docs/recipes.md")
	if err != nil {
		tb.Fatal(err)
	}
	blocks := regexp.MustCompile("(?ms)^```\\w+ "+regexp.QuoteMeta(name)+"\n(.*?)^```$").FindAllSubmatch(page, -1)
	if len(blocks) != 1 {
		tb.Fatalf("docs/recipes.md has %d blocks named %s", len(blocks), name)
	}
	return string(blocks[0][1])
}

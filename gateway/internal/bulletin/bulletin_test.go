package bulletin

import (
	"bytes"
	"slices"
	"testing"
)

func TestOnlyWholeNoticesAreRead(t *testing.T) {
	short, long, newer := Notice{List: []byte("short"), Chain: [][]byte{{1}}}, Notice{List: make([]byte, 3*pageBytes)}, Notice{List: bytes.Repeat([]byte{1}, 3*pageBytes)}
	shortDigest, shortPages := short.Pages()
	longDigest, longPages := long.Pages()
	_, newerPages := newer.Pages()
	all := Read(slices.Concat(longPages, [][]byte{Empty}, shortPages))
	if len(all) != 2 || !bytes.Equal(all[longDigest].List, long.List) || len(all[shortDigest].Chain) != 1 {
		t.Errorf("read %d notices", len(all))
	}
	if halfReplaced := Read(slices.Concat(newerPages[:2], longPages[2:], shortPages)); len(halfReplaced) != 1 || halfReplaced[shortDigest].List == nil {
		t.Errorf("read %d notices from pages that are half replaced", len(halfReplaced))
	}
}

func FuzzRead(f *testing.F) {
	_, pages := Notice{List: []byte("list")}.Pages()
	f.Add(pages[0], Empty)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, notice := range Read([][]byte{first, second}) {
			if len(notice.List) > len(first)+len(second) {
				t.Fatal("a list is longer than its pages")
			}
		}
	})
}

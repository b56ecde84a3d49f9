package render

import "testing"

func TestWrapKeepsWordsWholeAndTheFirstColumnClear(t *testing.T) {
	for text, want := range map[string]string{
		"it is twenty columns\n\n":                   "it is twenty columns\n\n",
		"site  eth1 is missing, or has no carrier\n": "site  eth1 is\n    missing, or has\n    no carrier\n",
		"reload  /a/path/that/is/far/too/long: no\n": "reload\n    /a/path/that/is/far/too/long:\n    no\n",
		"one-word-that-is-far-too-long":              "one-word-that-is-far-too-long",
	} {
		if got := Wrap(text, 20); got != want || Wrap(text, 0) != text {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// Package pattern matches gateways' names against patterns in which * stands for any run of characters.
package pattern

import (
	"fmt"
	"path"
	"regexp"
	"slices"
)

// None of these characters but the star means anything to path.Match.
var shape = regexp.MustCompile(`^[A-Za-z0-9._*-]{1,63}$`)

// Check explains what is wrong with a pattern, if anything.
func Check(pattern string) error {
	if !shape.MatchString(pattern) {
		return fmt.Errorf(`%.80q can match no gateway's name; write one like paris or "*.acme"`, pattern)
	}
	return nil
}

// Any reports whether one of the patterns matches the whole name. They have passed Check.
func Any(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, name)
		return matches
	})
}

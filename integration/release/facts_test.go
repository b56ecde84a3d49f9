package release

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// facts are statements about a version on which a user may rely.
type facts []string

// expectKept fails for each fact of the release that the present code does not state. The release
// must state the samples, which shows that its facts were really gathered.
func expectKept(t *testing.T, released, present facts, samples ...string) {
	t.Helper()
	for _, sample := range samples {
		if !slices.Contains(released, sample) {
			t.Errorf("the release does not state %q, but only:\n%s", sample, strings.Join(released, "\n"))
		}
	}
	for _, fact := range slices.Compact(slices.Sorted(slices.Values(released))) {
		if !slices.Contains(present, fact) {
			t.Errorf("no longer true: %s", fact)
		}
	}
}

// describe returns what testdata/describe.go says from inside the version.
func (v version) describe(t *testing.T, args ...string) facts {
	t.Helper()
	return strings.Split(strings.TrimSpace(run(t, v.path(describer), append([]string{"describe"}, args...)...)), "\n")
}

// jsonFacts states the type of each value in a document, by its path.
func jsonFacts(t *testing.T, path string, document json.RawMessage) (found facts) {
	t.Helper()
	if !json.Valid(document) {
		t.Fatalf("%s is not JSON: %s", path, document)
	}
	kind := "a number"
	switch bytes.TrimSpace(document)[0] {
	case '{':
		var members map[string]json.RawMessage
		must(t, json.Unmarshal(document, &members))
		for key, member := range members {
			found = append(found, jsonFacts(t, path+"."+key, member)...)
		}
		kind = "an object"
	case '[':
		var items []json.RawMessage
		must(t, json.Unmarshal(document, &items))
		for _, item := range items {
			found = append(found, jsonFacts(t, path+"[]", item)...)
		}
		kind = "a list"
	case '"':
		kind = "a string"
	case 't', 'f':
		kind = "a boolean"
	case 'n':
		kind = "null"
	}
	return append(found, path+" is "+kind)
}

//go:build !race

package gateway

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
	"github.com/ibfgw/ibfgw/internal/textfile"
)

// numbered repeats a text, with its number in place of each @.
func numbered(text string, count int) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(strings.ReplaceAll(text, "@", fmt.Sprint(i)))
	}
	return all.String()
}

// Garbage counts too, so the bound also catches work that is done over and over.
func TestAHugeConfigIsRefusedInOneLineWithBoundedAllocation(t *testing.T) {
	const mostBytes = 200 << 20
	repeat := strings.Repeat
	t.Setenv("LONG", repeat("x", 4000))
	mergeBomb := "peers:\n- &m0 {address: a}\n"
	for i := range 40 {
		mergeBomb += fmt.Sprintf("- {<<: &m%d {<<: [*m%d, *m%[2]d]}}\n", i+1, i)
	}
	for name, test := range map[string]struct{ text, want string }{
		"one key, often":        {repeat("k1: 1\n", 100_000), "far more values"},
		"many keys":             {numbered("k@: 1\n", 30_000), ":129: it has far more keys"},
		"nothing but tokens":    {"peers: [" + repeat(",", 1_000_000), "far more values"},
		"comments":              {repeat("#\n", 500_000), "far more values and comments"},
		"hidden brackets":       {"peers: " + repeat(`["]",`, 100_000), "far more values"},
		"fewer hidden brackets": {"peers: " + repeat(`["]",`, 30_000), ":4: it nests far deeper"},
		"indentation":           {"peers:\n" + staircase(1400), "it nests far deeper"},
		"keys and dashes":       {repeat("a:\n-\n", 30_000), "it nests far deeper"},
		"tags":                  {repeat("a: !t\n", 30_000), "it nests far deeper"},
		"braces below keys":     {"a: [" + repeat("{a:\n 'b': c\n }, a: ", 9000), "it nests far deeper"},
		"a long key":            {repeat("k", 400_000) + ":\n" + repeat("- a\n", 40_000), `:4: the key "kkk`},
		"a long key with a tag": {"? !!str " + repeat("k", 400_000) + "\n:\n" + repeat("- a\n", 40_000), `the key "kkk`},
		"empty items":           {"peers:\n" + repeat("-\n", 90_000), "far more empty values"},
		"bare keys":             {"peers: [" + repeat("{a},", 24_000) + "]", "far more empty values"},
		"documents":             {repeat("---\na\n", 45_000), "far more YAML documents"},
		"blank lines":           {"admin: |\n " + repeat("a", 500_000) + repeat("\n", 500_000), "far more blank lines"},
		"tabs":                  {`admin: "` + repeat("\t", 1_000_000) + `a"`, "far more tabs"},
		"angle brackets":        {"admin: " + repeat("<", 1_000_000), "far more tabs or < signs"},
		"a long value":          {"crl: " + repeat("a", 1_000_000), `crl[0]: "aaa`},
		"a variable, often":     {"admin: " + repeat("${LONG}", 140_000), "longer than 4096 bytes"},
		"variables":             {"crl:\n" + repeat("- ${LONG}\n", 45_000), "variables make the file far larger"},
		"aliases of a value":    {"crl: [&a " + repeat("a", 4000) + repeat(", *a", 30_000) + "]", "aliases or variables make"},
		"aliases of a list":     {"streams: [&a {to: [" + repeat("a, ", 20_000) + "]}" + repeat(", *a", 10_000) + "]", "aliases or variables make"},
		"merges of merges":      {mergeBomb, "aliases or variables make"},
		"peers":                 {"peers:\n" + numbered("- p@\n", 45_000), "peers: it has 45000 entries; keep it to 1000"},
		"bridges": {
			"publish: [&p {listen: 1, group: '239.1.1.1:1'}" + repeat(", *p", 14_000) + "]\nsubscribe: [&s {to: 'localhost:1', group: '239.1.1.1:1'}" + repeat(", *s", 14_000) + "]",
			"publish: it has 14001 entries",
		},
	} {
		text := []byte(required + test.text + "\n")
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := parse(text)
		runtime.ReadMemStats(&after)
		if err == nil || !strings.Contains(err.Error(), test.want) || len(err.Error()) > 300 || len(text) > textfile.MaxSize {
			t.Errorf("%s, in %d bytes:\n got %.400v\nwant %s", name, len(text), err, test.want)
		}
		if spent := after.TotalAlloc - before.TotalAlloc; spent > mostBytes {
			t.Errorf("%s took %d MB", name, spent>>20)
		}
	}
}

func staircase(steps int) (text string) {
	for i := range steps {
		text += strings.Repeat(" ", i+1) + "a:\n"
	}
	return text
}

func TestTheLargestSoundConfigsOpenWithinTheAllocationLimits(t *testing.T) {
	fingerprint := strings.Repeat("AB:", 31) + "AB"
	for name, text := range map[string]string{
		"in blocks": "peers:\n" + numbered("  # site @ <noc> | [old\n  - address: !!str p@\n    cost: &c@ 7\n    rate:\n\n\n", 1000) +
			"policy:\n  blocked:\n" + numbered("  - "+fingerprint+"\n", 8000) +
			"  rules:\n" + numbered("  - action: |\n      deny\n    origin: o@\n    group:\n    source:\n", 256),
		"on one line": "peers: [" + numbered(`{"address": "[2001:db8::@]:1", "cost": 7}, `, 1000) + "]\n" +
			`policy: {"blocked": [` + numbered(`"`+fingerprint+`", `, 8000) + `], "rules": [` + numbered(`{"action": "deny"}, `, 256) + "]}\n",
	} {
		text += "subscribe:\n" + numbered("- {group: '232.1.1.@:1', to: 'a:1', sources: ["+numbered("10.0.0.@, ", 32)+"]}\n", 256)
		config, err := parse([]byte(required + text))
		if err != nil || len(text) > textfile.MaxSize {
			t.Fatalf("%s, in %d bytes: %v", name, len(text), err)
		}
		if config.Peers[999].Cost != 7 || len(config.Policy.Blocked) != 8000 || config.Policy.Rules[255].Action != Deny || len(config.Subscribe[255].Sources) != 32 {
			t.Errorf("%s: the config is misread", name)
		}
	}
}

func TestFilesThatAreNamedOftenAreRefusedBeforeTheirAllocation(t *testing.T) {
	ca := testpki.New(t)
	dir := ca.Save(ca.Gateway("berlin"))
	list, root := ca.List(nil).Encode(), pki.EncodeCertificate(testpki.New(t).Certificate)
	for want, test := range map[string]struct {
		key, entry string
		content    []byte
		copies     int
	}{
		"crl[4]: with it, the files of domains and crl have more than 4 MiB": {"crl", "big", list, 1e6 / len(list)},
		"domains[4].ca: with it, the files":                                  {"domains", "{ca: big, names: a, ranges: 10.0.0.0/8}", root, 1e6 / len(root)},
		"crl[25]: with it there are 260 lists":                               {"crl", "big", list, 10},
	} {
		text := required + test.key + ":\n" + strings.Repeat("- "+test.entry+"\n", maxListLen)
		if err := os.WriteFile(filepath.Join(string(dir), "big"), []byte(strings.Repeat(string(test.content), test.copies)), 0o600); err != nil {
			t.Fatal(err)
		}
		config, err := parseConfig(filepath.Join(string(dir), "berlin.yaml"), []byte(text))
		if err == nil {
			_, err = config.Check()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

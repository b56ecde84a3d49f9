package release

import (
	"os"
	"path/filepath"
	"testing"
)

func TestConfigKeysAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		expectKept(t, released.describe(t, "config-keys"), present.describe(t, "config-keys"),
			"config.policy.rules[].group has the type netip.Prefix", "config.peers[].address may stand for the whole item")
	})
}

func TestConfigDefaultsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		config := filepath.Join(t.TempDir(), "ibfgw.yaml")
		must(t, os.WriteFile(config, []byte("ca: ca.crt\ncert: berlin.crt\nkey: berlin.key\n"), 0o644))
		expectKept(t, released.describe(t, "config-values", config), present.describe(t, "config-values", config), "config.MTU is 1400")
	})
}

// The configs come from the release's own tree, where no later commit can change them.
func TestAConfigWithEveryKeyMeansTheSame(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		configs, err := filepath.Glob(filepath.Join(released.source, "gateway", "testdata", "v*", "*.yaml"))
		if err != nil || len(configs) == 0 {
			t.Fatalf("the release has no configs: %v", err)
		}
		for _, config := range configs {
			expectKept(t, released.describe(t, "config-values", config), present.describe(t, "config-values", config), "config.Policy.Transit is false")
		}
	})
}

package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/gateway"
)

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	stdout, _, err := execute(t, args...)
	if err != nil {
		t.Fatalf("ibfgw %v: %v", args, err)
	}
	return stdout
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		help := mustRun(t, append(strings.Fields(cmd.CommandPath())[1:], "--help")...)
		if _, examples, _ := strings.Cut(help, "Examples:"); !strings.Contains(examples, cmd.CommandPath()+" ") && !strings.Contains(examples, cmd.CommandPath()+"\n") {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newRootCommand())
}

func TestFailuresNameTheCauseAndTheCure(t *testing.T) {
	t.Chdir(t.TempDir())
	mustRun(t, "ca", "init")
	mustRun(t, "ca", "issue", "--name", "berlin", "--address", "198.18.0.1/24", "--valid-for", "90d")
	if err := os.WriteFile("b.yaml", []byte("{ca: pki/ca.crt, cert: pki/berlin.crt, key: pki/berlin.key, admin: b.sock}"), 0o600); err != nil {
		t.Fatal(err)
	}
	if checked := mustRun(t, "check", "--config", "b.yaml"); !strings.Contains(checked, time.Now().UTC().Add(90*day).Format("2006-")) || !strings.HasPrefix(checked, "ok: berlin") {
		t.Errorf("check says %q", checked)
	}
	for args, want := range map[string]string{
		"ca init": "ca.key exists already, and is never overwritten",
		"ca issue --name berlin --address 198.18.0.2/24":       "berlin.key exists already",
		"ca issue --name paris":                                "needs a name and an address",
		"ca issue --name paris --address 198.18.0.2":           "write an address and a length",
		"ca issue --name ../paris --address 198.18.0.2/24":     "is no gateway name",
		"ca issue --dir none --name a --address 198.18.0.2/24": "make one with 'ibfgw ca init --dir none'",
		"ca issue --valid-for -1h":                             "write a positive time",
		"ca isue":                                              "unknown command",
		"run --config none.yaml":                               "there is no config at none.yaml",
		"run --cnofig b.yaml":                                  "see 'ibfgw run --help'",
		"status --config b.yaml":                               "start it with 'ibfgw run'",
		"send --config b.yaml 239.1.2.3":                       "write one like 239.1.2.3:5000",
		"trace --config b.yaml paris":                          "is no group or address",
		"init a b":                                             "give at least one a host",
		"init a=x a":                                           "the name a is taken",
		"init --subnet 10.0.0.0/30 a=x b c":                    "the subnet 10.0.0.0/30 is full",
		"init a=x b=no_such:port":                              "has no valid port",
	} {
		if _, _, err := execute(t, strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ibfgw %s:\n got %v\nwant %s", args, err, want)
		}
	}
	if left, _ := filepath.Glob("overlay/*"); len(left) > 0 {
		t.Errorf("a failed init left %v", left)
	}
}

func TestTheDemoPasses(t *testing.T) {
	output := mustRun(t, "demo")
	for _, want := range []string{"└─ madrid (delivers)", "credential", "refused by paris and zurich: bad_credential"} {
		if !strings.Contains(output, want) {
			t.Errorf("the demo does not show %q:\n%s", want, output)
		}
	}
}

func TestTheLogIsRateLimitedAndSaysSo(t *testing.T) {
	var out bytes.Buffer
	log, now := newLogger(&out, gateway.Config{LogLevel: "info"}), time.Now()
	for range logBurst + 500 {
		log.WithTime(now).Info("flood")
	}
	log.WithTime(now.Add(time.Second)).Info("after")
	if lines := strings.Count(out.String(), "\n"); lines != logBurst+1 || !strings.HasSuffix(out.String(), "msg=after suppressed=500\n") {
		t.Errorf("%d lines, ending in %q", lines, out.String()[out.Len()-80:])
	}
}

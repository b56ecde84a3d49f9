package main

import (
	"io"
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
	write(t, "b.yaml", "{ca: pki/ca.crt, cert: pki/berlin.crt, key: pki/berlin.key, admin: b.sock}")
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
		"ca isue":                                              `unknown command "isue" for "ibfgw ca"; see 'ibfgw ca --help'`,
		"stauts":                                               `unknown command "stauts" for "ibfgw"; see 'ibfgw --help'`,
		"help stauts":                                          `unknown command "stauts" for "ibfgw"; see 'ibfgw --help'`,
		"completion tcsh":                                      "see 'ibfgw completion --help'",
		"check b.yaml":                                         `unexpected argument "b.yaml"; see 'ibfgw check --help'`,
		"eval tags trail":                                      "see 'ibfgw eval --help'",
		"trace --dot --json":                                   "choose --dot or --json",
		"listen 239.1.2.3:1 --duration -1s":                    "write a positive time",
		"check --config pki":                                   "is a directory; name a YAML file",
		"ca issue --name ca --address 198.18.0.2/24":           "the name ca is the CA's own; choose another",
		"ca init --dir b.yaml/pki":                             "not a directory; name a folder that you may write to",
		"run --config none.yaml":                               "there is no config at none.yaml",
		"run --cnofig b.yaml":                                  "see 'ibfgw run --help'",
		"status --config b.yaml":                               "start it with 'ibfgw run'",
		"web --config b.yaml":                                  "start it with 'ibfgw run'",
		"demo --web --listen nowhere":                          "write one like 127.0.0.1:9255",
		"demo --listen 9255":                                   "add --web",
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

// startAlone runs a gateway with no peers in a new working directory, and returns its config.
func startAlone(t *testing.T) (path string, g *gateway.Gateway) {
	t.Helper()
	t.Chdir(t.TempDir())
	mustRun(t, "init", "a")
	path = "overlay/a/ibfgw.yaml"
	write(t, path, aloneConfig)
	config, err := gateway.LoadConfig(path)
	if err == nil {
		g, err = gateway.Start(config, gateway.WithLogger(newLogger(io.Discard, config)))
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	return path, g
}

const aloneConfig = "ca: ca.crt\ncert: a.crt\nkey: a.key\nmode: userspace\nlisten: 127.0.0.1:0\nadmin: a.sock\n"

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestABadFileDoesNotHideTheRunningGateway(t *testing.T) {
	path, g := startAlone(t)
	for _, fault := range []string{"gruops: 1", "mtu: 1", "peers: [", "device: ${UNSET_IN_THIS_TEST}"} {
		write(t, path, fault+"\n"+aloneConfig)
		if _, err := g.ReloadFile(path); err == nil {
			t.Fatalf("%q was taken", fault)
		}
		mustRun(t, "health", "--config", path)
		if status := mustRun(t, "status", "--config", path); !strings.Contains(status, "reload_failed") {
			t.Errorf("with %q, status says:\n%s", fault, status)
		}
	}
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	if _, _, err := execute(t, "status", "--config", path); err == nil || !strings.Contains(err.Error(), "UNSET_IN_THIS_TEST") {
		t.Errorf("with no gateway, the file's fault is the news, not %v", err)
	}
}

func TestACaptureThatCannotBeginKeepsTheLastOne(t *testing.T) {
	path, g := startAlone(t)
	if _, _, err := execute(t, "capture", "--config", path, "--write", "none/a.pcapng"); err == nil || !strings.Contains(err.Error(), "; give --write") {
		t.Errorf("with no such folder: %v", err)
	}
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	write(t, "a.pcapng", "earlier")
	_, _, err := execute(t, "capture", "--config", path, "--write", "a.pcapng")
	if kept, _ := os.ReadFile("a.pcapng"); err == nil || string(kept) != "earlier" {
		t.Errorf("capture said %v, and left %q", err, kept)
	}
}

func TestTheDemoPasses(t *testing.T) {
	output := mustRun(t, "demo")
	for _, want := range []string{"└─ madrid (delivers)", "credential", "refused by paris and zurich: bad_credential", "carrier: detour", "lost 0"} {
		if !strings.Contains(output, want) {
			t.Errorf("the demo does not show %q:\n%s", want, output)
		}
	}
}

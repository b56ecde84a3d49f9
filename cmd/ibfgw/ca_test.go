package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
)

func show(t *testing.T, path string) (document render.Document) {
	t.Helper()
	if err := json.Unmarshal([]byte(mustRun(t, "ca", "show", path, "--json")), &document); err != nil {
		t.Fatal(err)
	}
	return document
}

func expectFailure(t *testing.T, args, want string) {
	t.Helper()
	if _, _, err := execute(t, strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("ibfgw %s: got %v, want %q", args, err, want)
	}
}

func TestAKeyNeverLeavesItsSite(t *testing.T) {
	t.Chdir(t.TempDir())
	mustRun(t, "ca", "init")
	mustRun(t, "ca", "request", "--name", "rome", "--out", "site")
	mustRun(t, "ca", "issue", "--request", "site/rome.csr", "--out", "signed", "--address", "198.18.0.3/24", "--source", "203.0.113.0/24")
	if files, _ := filepath.Glob("*/rome.*"); !slices.Equal(files, []string{"signed/rome.crt", "site/rome.csr", "site/rome.key"}) {
		t.Errorf("the files are %v", files)
	}
	if key, err := os.Stat("site/rome.key"); err != nil || key.Mode().Perm() != 0o600 {
		t.Errorf("the key: %v, %v", key, err)
	}
	write(t, "r.yaml", "{ca: pki/ca.crt, cert: signed/rome.crt, key: site/rome.key}")
	mustRun(t, "check", "--config", "r.yaml")
	request, certificate := show(t, "site/rome.csr"), show(t, "signed/rome.crt")
	if request.Kind != "request" || request.Name != "rome" || request.KeyFingerprint != certificate.KeyFingerprint || len(certificate.Grants) != 1 || show(t, "pki/ca.crt").Kind != "ca" {
		t.Errorf("they say %+v and %+v", request, certificate)
	}
	if text := mustRun(t, "ca", "show", "signed/rome.crt"); !strings.Contains(text, "198.18.0.3/24") || !strings.Contains(text, certificate.Fingerprint) {
		t.Errorf("it says:\n%s", text)
	}

	lines := strings.Split(read(t, "site/rome.csr"), "\n")
	lines[3] = strings.Repeat("A", 8) + lines[3][8:] // in the signature
	write(t, "forged.csr", strings.Join(lines, "\n"))
	for args, want := range map[string]string{
		"ca issue --request forged.csr --address 198.18.0.3/24":                 "is not signed by its own key",
		"ca issue --request pki/ca.crt --address 198.18.0.3/24":                 "holds 0 requests",
		"ca issue --request site/rome.csr":                                      "needs a name and an address",
		"ca issue --request site/rome.csr --out signed --address 198.18.0.3/24": "exists already",
		"ca request --name rome --out site":                                     "exists already",
		"ca request --name ../rome":                                             "is no gateway name",
		"ca request":                                                            "needs a name",
		"ca show site/rome.key":                                                 "holds no certificate, request or list",
		"ca show":                                                               "name a file",
	} {
		expectFailure(t, args, want)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEachListBuildsOnTheLast(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"pki", "other"} {
		mustRun(t, "ca", "init", "--dir", dir)
		mustRun(t, "ca", "issue", "--dir", dir, "--name", "rome", "--address", "198.18.0.3/24")
	}
	mustRun(t, "ca", "issue", "--name", "oslo", "--address", "198.18.0.4/24")
	for _, name := range []string{"rome", "oslo", "rome"} {
		mustRun(t, "ca", "revoke", "pki/"+name+".crt")
	}
	if list := show(t, "pki/ca.crl"); list.Number.Int64() != 3 || len(list.Revoked) != 2 || list.Revoked[0].Serial != show(t, "pki/rome.crt").Serial {
		t.Errorf("the list says %+v", list)
	}
	write(t, "r.yaml", "{ca: pki/ca.crt, cert: pki/rome.crt, key: pki/rome.key, crl: pki/ca.crl}")
	write(t, "o.yaml", "{ca: other/ca.crt, cert: other/rome.crt, key: other/rome.key, crl: pki/ca.crl}")
	write(t, "other/ca.crl", read(t, "pki/ca.crl"))
	for args, want := range map[string]string{
		"check --config r.yaml":                "the certificate of rome is revoked",
		"check --config o.yaml":                "it is signed by no CA in ca or domains",
		"ca revoke other/rome.crt":             "another CA has issued",
		"ca revoke pki/ca.crt":                 "cannot revoke itself",
		"ca revoke --dir other other/rome.crt": "is not one list of this CA",
		"ca revoke":                            "name a certificate",
	} {
		expectFailure(t, args, want)
	}
}

func TestOpenSSLsRequestsAndListsAreRead(t *testing.T) {
	if _, err := exec.LookPath("openssl"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("openssl is not installed")
	}
	t.Chdir(t.TempDir())
	openssl := func(args string) {
		t.Helper()
		if output, err := exec.Command("openssl", strings.Fields(args)...).CombinedOutput(); err != nil {
			t.Fatalf("openssl %s: %v\n%s", args, err, output)
		}
	}
	mustRun(t, "ca", "init")
	openssl("req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout rome.key -subj /CN=rome -out rome.csr")
	mustRun(t, "ca", "issue", "--request", "rome.csr", "--address", "198.18.0.3/24")
	const config = "[ca]\ndefault_ca=d\n[d]\ndatabase=index\ncertificate=pki/ca.crt\nprivate_key=pki/ca.key\ndefault_md=default\ndefault_crl_days=1\n"
	write(t, "plain.cnf", config)
	write(t, "numbered.cnf", config+"crlnumber=number\n")
	write(t, "index", "")
	write(t, "number", "1000\n")
	openssl("ca -config plain.cnf -revoke pki/rome.crt")
	openssl("ca -config plain.cnf -gencrl -out v1.crl")
	openssl("ca -config numbered.cnf -gencrl -out pki/ca.crl")
	openssl("crl -in pki/ca.crl -outform DER -out der.crl")
	mustRun(t, "ca", "revoke", "pki/rome.crt")
	openssl("crl -in pki/ca.crl -CAfile pki/ca.crt -verify -noout")
	for path, number := range map[string]int64{"v1.crl": 0, "der.crl": 0x1000, "pki/ca.crl": 0x1001} {
		write(t, "r.yaml", "{ca: pki/ca.crt, cert: pki/rome.crt, key: rome.key, crl: "+path+"}")
		expectFailure(t, "check --config r.yaml", "the certificate of rome is revoked")
		if got := show(t, path).Number; got.Int64() != number {
			t.Errorf("%s has the number %v", path, got)
		}
	}
}

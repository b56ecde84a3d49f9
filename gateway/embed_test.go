package gateway

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
	"gvisor.dev/gvisor/pkg/refs"

	"github.com/ibfgw/ibfgw/internal/testdocs"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// TestMain sees to it that no test leaves a goroutine, or one of gVisor's references, behind.
func TestMain(m *testing.M) {
	refs.SetLeakMode(refs.LeaksPanic)
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		refs.DoLeakCheck()
		os.Exit(code)
	}))
}

func TestSocketsFilterSourcesAndAnswerByUnicast(t *testing.T) {
	inWorld(t, func(w *world) {
		server := w.add()
		wanted, unwanted := w.add(server), w.add(server)
		w.start()
		picky, err := server.ListenGroup(testGroup, wanted.Status().Addresses[0].Addr())
		w.must(err)
		everyone := server.join(testGroup) // so that both streams reach the site
		time.Sleep(time.Second)

		unwanted.expectDelivery(1, everyone)
		client, err := wanted.ListenPacket(netip.MustParseAddrPort("0.0.0.0:0"))
		w.must(err)
		// net.ParseIP gives the 16-byte form of an IPv4 address.
		_, err = client.WriteTo([]byte("2"), &net.UDPAddr{IP: net.ParseIP("239.1.2.3"), Port: int(testGroup.Port())})
		w.must(err)
		buffer := make([]byte, 10)
		n, from, err := picky.ReadFrom(buffer)
		if err != nil || string(buffer[:n]) != "2" {
			t.Fatalf("the source-specific socket read %q, %v", buffer[:n], err)
		}
		_, err = picky.WriteTo([]byte("answer"), from)
		w.must(err)
		if n, _, err = client.ReadFrom(buffer); err != nil || string(buffer[:n]) != "answer" {
			t.Fatalf("the client read %q, %v", buffer[:n], err)
		}

		w.must(client.SetReadDeadline(time.Now().Add(time.Second)))
		if _, _, err := client.ReadFrom(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("past the deadline: %v", err)
		}
		w.must(server.Close())
		_, _, readErr := picky.ReadFrom(buffer)
		_, joinErr := server.ListenGroup(testGroup)
		for _, err := range []error{readErr, joinErr, server.Reload(server.config)} {
			if !errors.Is(err, net.ErrClosed) {
				t.Errorf("after Close: %v", err)
			}
		}
	})
}

func TestRekeyEndsWithTheGateway(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.add()
		w.start()
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Minute)
		defer cancel()
		during := make(chan error)
		go func() {
			_, err := n.Rekey(ctx)
			during <- err
		}()
		time.Sleep(time.Millisecond)
		w.must(n.Close())
		_, after := n.Rekey(ctx)
		if during := <-during; !errors.Is(during, net.ErrClosed) || !errors.Is(after, net.ErrClosed) {
			t.Errorf("during Close: %v; after it: %v", during, after)
		}
	})
}

func TestAGatewayKeepsItsOwnCopyOfTheConfig(t *testing.T) {
	config, err := LoadConfig(goldenConfig)
	want, _ := LoadConfig(goldenConfig)
	for _, c := range []*Config{&config, &want} { // the first release's file has none of these
		c.Streams, c.Upstream, c.PIM = []Stream{{Group: c.Groups[0], To: []string{"paris"}}}, []string{"eth9"}, slices.Clone(c.LAN)
		c.Domains, c.CRL = []Domain{{CA: "acme.crt", Names: []string{"*.acme"}, Ranges: testpki.Prefixes("10.0.0.0/8")}}, []string{"ca.crl"}
		c.Broadcast, c.Masquerade = []int{6112}, slices.Clone(c.Groups[:1])
	}
	kept, validErr := validate(config)
	if err != nil || validErr != nil {
		t.Fatal(err, validErr)
	}
	var spoil func(v reflect.Value)
	spoil = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.Pointer:
			v.Elem().SetBool(!v.Elem().Bool())
		case reflect.Slice:
			spoil(v.Index(0))
			v.Index(0).SetZero()
		case reflect.Struct:
			for field, value := range v.Fields() {
				if field.IsExported() {
					spoil(value)
				}
			}
		}
	}
	spoil(reflect.ValueOf(&config).Elem())
	if diff := cmp.Diff(want, kept.Config, sameConfig); diff != "" {
		t.Error(diff)
	}
}

func TestAFailedStartLeavesNothingOpen(t *testing.T) {
	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	config, err := parse([]byte(required + "mode: userspace\nlisten: 127.0.0.1:0\npublish: [{group: '239.1.1.1:1', listen: '" + taken.LocalAddr().String() + "'}]"))
	if err != nil {
		t.Fatal(err)
	}
	config.Admin = filepath.Join(t.TempDir(), strings.Repeat("long", 30), "admin.sock")
	if _, err := Start(config); err == nil || !strings.Contains(err.Error(), ":6: publish[0].listen: ") || !strings.Contains(err.Error(), "stop what holds the port") {
		t.Fatalf("with the port taken: %v", err)
	}
	if err := taken.Close(); err != nil {
		t.Fatal(err)
	}
	g, err := Start(config)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Start(config); err == nil || !strings.Contains(err.Error(), "a gateway is running on") {
		t.Errorf("a second start: %v", err)
	}
	if err := errors.Join(g.Close(), g.Close()); err != nil {
		t.Error(err)
	}
}

// The examples and the manual's program are built as a user would: in a module of their own,
// outside the checkout, where no internal package can be imported.
func TestTheExamplesBuildInAnotherModule(t *testing.T) {
	root, dir := testdocs.Root(t), t.TempDir()
	module := strings.Replace(testdocs.Read(t, "go.mod"), "module github.com/ibfgw/ibfgw", "module example.com/user", 1)
	for path, content := range map[string]string{
		"go.mod":                 module + "\nrequire github.com/ibfgw/ibfgw v0.0.0\nreplace github.com/ibfgw/ibfgw => " + root + "\n",
		"go.sum":                 testdocs.Read(t, "go.sum"),
		"embed/example_test.go":  testdocs.Read(t, "gateway/example_test.go"),
		"plugin/example_test.go": testdocs.Read(t, "netstack/example_test.go"),
		"manual/main.go":         testdocs.Blocks(t, "docs/embedding.md", "A gateway in your program")[0],
	} {
		path = filepath.Join(dir, path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.CopyFS(filepath.Join(dir, "embed/testdata/v1"), os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	goTool := func(args ...string) string {
		cmd := exec.Command("go", args...)
		cmd.Dir = dir
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("go %v: %v\n%s", args, err, output)
		}
		return string(output)
	}
	if output := goTool("test", "-v", "./..."); strings.Count(output, "--- PASS: Example") != 2 {
		t.Errorf("two examples should have run:\n%s", output)
	}
	if imports := goTool("list", "-deps", "-test", "./plugin"); strings.Contains(imports, "ibfgw/gateway") || strings.Contains(imports, "logrus") {
		t.Error("the plugin drags in the gateway or its logger")
	}
}

package deploy

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestComposeStreamResumesAfterASidecarRestarts(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	output(t, makeTarget(t, "compose-up", p.env...))
	sites := []string{"berlin", "paris", "madrid"}
	p.awaitStream("berlin", "paris", "madrid")
	for _, site := range sites {
		p.expectConfined(site)
		p.await(site+"'s sidecar is healthy", func() bool { return p.inspect(site+"-gateway").State.Health.Status == "healthy" })
	}
	p.expectSeparateNetworks("berlin", "madrid")
	image := t.TempDir()
	p.docker("cp", p.container("berlin-gateway")+":/usr", image)
	expectNotices(t, image+"/usr/bin/ibfgw", output(t, exec.Command("cat", image+"/usr/share/doc/ibfgw/NOTICES")))
	application := p.inspect("madrid").State.StartedAt

	t.Log("a receiver's sidecar restarts")
	p.docker("restart", p.container("madrid-gateway"))
	p.awaitStream("berlin", "madrid")

	t.Log("the transit sidecar dies, and comes back")
	p.docker("kill", p.container("paris-gateway"))
	p.await("madrid's health check fails", func() bool { return !p.succeeds("madrid-gateway", "ibfgw", "health") })
	p.docker("start", p.container("paris-gateway"))
	p.awaitStream("berlin", "paris", "madrid")
	p.awaitStream("madrid", "berlin")
	if !p.inspect("madrid").State.StartedAt.Equal(application) {
		t.Error("the application was restarted too")
	}

	// Each further 'up' runs this again.
	if said := p.docker("start", "--attach", p.container("certificates")); !strings.Contains(said, "already") {
		t.Errorf("the certificates were not left alone: %s", said)
	}
	output(t, makeTarget(t, "compose-down", p.env...))
	if left := slices.Concat(p.list("container"), p.list("network"), p.list("volume")); len(left) > 0 {
		t.Errorf("compose-down has left %v", left)
	}
}

// inspection is the part of 'docker inspect' that the tests read.
type inspection struct {
	State struct {
		StartedAt time.Time
		Health    struct{ Status string }
	}
	HostConfig struct {
		Privileged      bool
		CapAdd, CapDrop []string
		NetworkMode     string
		Devices         []struct{ PathOnHost string }
	}
	Mounts          []struct{ Destination string }
	NetworkSettings struct{ Networks map[string]struct{} }
}

func (p *project) inspect(service string) (found inspection) {
	p.t.Helper()
	must(p.t, json.Unmarshal([]byte(p.docker("inspect", "--format", "{{json .}}", p.container(service))), &found))
	return found
}

func (p *project) expectConfined(site string) {
	p.t.Helper()
	sidecar := p.inspect(site + "-gateway")
	host := sidecar.HostConfig
	if host.Privileged || !slices.Equal(host.CapDrop, []string{"ALL"}) || len(host.CapAdd) != 1 || strings.TrimPrefix(host.CapAdd[0], "CAP_") != "NET_ADMIN" ||
		len(host.Devices) != 1 || host.Devices[0].PathOnHost != "/dev/net/tun" || host.NetworkMode != "container:"+p.container(site) {
		p.t.Errorf("%s's sidecar has %+v", site, host)
	}
	if app := p.inspect(site); len(app.HostConfig.CapAdd)+len(app.Mounts) > 0 {
		p.t.Errorf("%s's application has %+v", site, app)
	}
	var keys []string
	for _, mount := range sidecar.Mounts {
		keys = append(keys, p.keysIn(site+"-gateway", mount.Destination)...)
	}
	if !slices.Equal(keys, []string{"ibfgw/" + site + ".key"}) {
		p.t.Errorf("%s's sidecar sees the keys %v", site, keys)
	}
}

func (p *project) keysIn(service, folder string) (names []string) {
	p.t.Helper()
	files := tar.NewReader(strings.NewReader(p.docker("cp", p.container(service)+":"+folder, "-")))
	for {
		file, err := files.Next()
		if errors.Is(err, io.EOF) {
			return names
		}
		must(p.t, err)
		text, err := io.ReadAll(files)
		if must(p.t, err); strings.Contains(string(text), "PRIVATE KEY") {
			names = append(names, file.Name)
		}
	}
}

func (p *project) expectSeparateNetworks(a, b string) {
	p.t.Helper()
	for _, network := range p.list("network") {
		if internal := p.docker("network", "inspect", "--format", "{{.Internal}}", network); internal != "true\n" {
			p.t.Errorf("the network %s is not internal", network)
		}
	}
	others := p.inspect(b).NetworkSettings.Networks
	for network := range p.inspect(a).NetworkSettings.Networks {
		if _, shared := others[network]; shared {
			p.t.Errorf("%s and %s share the network %s", a, b, network)
		}
	}
}

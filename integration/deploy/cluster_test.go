package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// cluster acts out the manifests under Compose. A pod is two services, and the headless Service
// is a network alias that all pods share.
type cluster struct {
	*project
	manifests
	dir      string
	services map[string]composeService
}

type composeService struct {
	Image       string                         `yaml:"image"`
	Hostname    string                         `yaml:"hostname,omitempty"`
	DNS         string                         `yaml:"dns,omitempty"`
	Networks    map[string]map[string][]string `yaml:"networks,omitempty"`
	NetworkMode string                         `yaml:"network_mode,omitempty"`
	Environment []string                       `yaml:"environment,omitempty"`
	ReadOnly    bool                           `yaml:"read_only"`
	CapAdd      []string                       `yaml:"cap_add,omitempty"`
	CapDrop     []string                       `yaml:"cap_drop,omitempty"`
	Volumes     []string                       `yaml:"volumes,omitempty"`
	Tmpfs       []string                       `yaml:"tmpfs,omitempty"`
	Devices     []string                       `yaml:"devices,omitempty"`
}

const namespace = "media"

func newCluster(t *testing.T) *cluster {
	t.Helper()
	c := &cluster{newProject(t), readManifests(t), t.TempDir(), map[string]composeService{}}
	output(t, makeTarget(t, "image", c.env...))
	output(t, c.command(repository, "scripts/image", "app"))
	output(t, c.command(".", "go", "build", "-trimpath", "-o", c.dir, "./probe"))
	must(t, os.Mkdir(filepath.Join(c.dir, "config"), 0o755))
	must(t, os.WriteFile(filepath.Join(c.dir, "config/ibfgw.yaml"), []byte(c.config), 0o644))
	// A Secret's files belong to root, and ours may not.
	output(t, c.command(c.dir, "sh", "-ec", documented(t, "Kubernetes", 0)+"chmod -R a+rX secret config probe"))
	return c
}

func (c *cluster) command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = dir
	cmd.Env = slices.Concat(cmd.Environ(), c.env, []string{"CGO_ENABLED=0", "PATH=" + filepath.Dir(lab.Binary("ibfgw")) + ":" + os.Getenv("PATH")})
	return cmd
}

// add describes a pod, for the next apply. Its sidecar gets these variables too.
func (c *cluster) add(pod string, variables ...string) {
	c.services[pod] = composeService{
		Image: c.name + ":app", Hostname: pod, DNS: "127.0.0.1", // so that no lookup leaves the network
		Networks: map[string]map[string][]string{"pods": {"aliases": {c.service + "." + namespace + ".svc.cluster.local"}}},
	}
	security := c.sidecar.SecurityContext
	gateway := composeService{
		Image: c.name + ":gateway", NetworkMode: "service:" + pod, Environment: variables, Volumes: []string{"./probe:/probe:ro"},
		ReadOnly: security.ReadOnly, CapAdd: security.Capabilities.Add, CapDrop: security.Capabilities.Drop,
	}
	fields := map[string]string{"metadata.name": pod, "metadata.namespace": namespace}
	for _, variable := range c.sidecar.Env {
		gateway.Environment = append(gateway.Environment, variable.Name+"="+fields[variable.ValueFrom.FieldRef.FieldPath])
	}
	for _, mount := range c.sidecar.VolumeMounts {
		switch mount.Name {
		case "config":
			gateway.Volumes = append(gateway.Volumes, "./config:"+mount.MountPath+":ro")
		case "certificates":
			gateway.Volumes = append(gateway.Volumes, "./secret:"+mount.MountPath+":ro")
		case "run":
			gateway.Tmpfs = append(gateway.Tmpfs, mount.MountPath)
		case "tun":
			gateway.Devices = append(gateway.Devices, "/dev/net/tun:"+mount.MountPath)
		default:
			c.t.Fatalf("the test cannot stand in for the volume %s", mount.Name)
		}
	}
	c.services[pod+"-gateway"] = gateway
}

// apply starts the pods that are missing.
func (c *cluster) apply() {
	c.t.Helper()
	text, err := yaml.Marshal(struct {
		Services map[string]composeService
		Networks map[string]map[string]bool
	}{c.services, map[string]map[string]bool{"pods": {"internal": true}}})
	must(c.t, err)
	must(c.t, os.WriteFile(filepath.Join(c.dir, "compose.yaml"), text, 0o644))
	output(c.t, c.command(c.dir, slices.Concat(c.compose, []string{"--file", "compose.yaml", "up", "--detach", "--no-recreate"})...))
}

// evict removes a pod with no farewell, as the loss of its node would.
func (c *cluster) evict(pod string) {
	c.t.Helper()
	for _, service := range []string{pod + "-gateway", pod} {
		c.docker("rm", "--force", c.container(service))
		delete(c.services, service)
	}
}

package deploy

import (
	"fmt"
	"testing"

	"github.com/goccy/go-yaml"
)

// manifests is the part of deploy/kubernetes that Compose can act out.
type manifests struct {
	config  string
	service string
	sidecar sidecar
}

type sidecar struct {
	RestartPolicy string `yaml:"restartPolicy"`
	Env           []struct {
		Name      string
		ValueFrom struct {
			FieldRef struct {
				FieldPath string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
	VolumeMounts []struct {
		Name      string
		MountPath string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	SecurityContext struct {
		ReadOnly     bool `yaml:"readOnlyRootFilesystem"`
		Capabilities struct{ Add, Drop []string }
	} `yaml:"securityContext"`
	Startup   probe `yaml:"startupProbe"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type probe struct {
	HTTPGet struct {
		Path string
		Port int
	} `yaml:"httpGet"`
}

// url names the pod and not loopback, as the kubelet does.
func (p probe) url(pod string) string {
	return fmt.Sprintf("http://%s:%d%s", pod, p.HTTPGet.Port, p.HTTPGet.Path)
}

func readManifest[T struct{ Data map[string]string } | headlessService | statefulSet](t *testing.T, name string) (manifest T) {
	t.Helper()
	must(t, yaml.Unmarshal([]byte(read(t, "deploy/kubernetes/"+name)), &manifest))
	return manifest
}

type headlessService struct {
	Metadata struct{ Name string }
	Spec     struct {
		ClusterIP       string `yaml:"clusterIP"`
		PublishNotReady bool   `yaml:"publishNotReadyAddresses"`
	}
}

type statefulSet struct {
	Spec struct {
		ServiceName string `yaml:"serviceName"`
		Template    struct {
			Spec struct {
				InitContainers []sidecar `yaml:"initContainers"`
			}
		}
	}
}

func readManifests(t *testing.T) manifests {
	t.Helper()
	service, set := readManifest[headlessService](t, "service.yaml"), readManifest[statefulSet](t, "statefulset.yaml")
	// A network alias lists every container, ready or not. Only such a Service does the same.
	if service.Spec.ClusterIP != "None" || !service.Spec.PublishNotReady || set.Spec.ServiceName != service.Metadata.Name {
		t.Fatalf("the Service does not list all of the StatefulSet's pods: %+v", service)
	}
	sidecars := set.Spec.Template.Spec.InitContainers
	if len(sidecars) != 1 || sidecars[0].RestartPolicy != "Always" {
		t.Fatalf("the pod has no single native sidecar: %+v", sidecars)
	}
	config := readManifest[struct{ Data map[string]string }](t, "configmap.yaml").Data["ibfgw.yaml"]
	return manifests{config, service.Metadata.Name, sidecars[0]}
}

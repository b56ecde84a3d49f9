// Package schema decodes deploy/kubernetes as the API server does. It is a module of its own, to keep k8s.io out of ibfgw's.
package schema

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
)

const folder = "../../../deploy/kubernetes"

// decode refuses an unknown kind, an unknown or doubled field, and a value of the wrong type, in any document of a file.
func decode(file []byte) error {
	scheme := runtime.NewScheme()
	err := errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	for documents := yaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(file))); err == nil; {
		var document []byte
		if document, err = documents.Read(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			_, _, err = decoder.Decode(document, nil, nil)
		}
	}
	return err
}

func TestManifestsDecodeStrictly(t *testing.T) {
	paths, _ := filepath.Glob(folder + "/*.yaml") // the pattern is sound
	if len(paths) == 0 {
		t.Fatal("there is no manifest")
	}
	for _, path := range paths {
		file, err := os.ReadFile(path)
		if err = errors.Join(err, decode(file)); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestMistakesAreRefused(t *testing.T) {
	file, err := os.ReadFile(folder + "/statefulset.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for right, wrong := range map[string]string{
		"readOnlyRootFilesystem": "readOnlyRootFileSystem",
		"replicas: 3":            "replicas: 3\n  replicas: 4",
		"memory: 64Mi":           "memory: 64MB",
		"apps/v1":                "apps/v1beta1",
	} {
		if decode([]byte(strings.Replace(string(file), right, wrong, 1))) == nil {
			t.Errorf("%q passes in place of %q", wrong, right)
		}
	}
}

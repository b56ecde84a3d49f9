package scaffold

import (
	"crypto"
	"crypto/x509"
	"os"
	"slices"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// journal creates files, and remembers them so that a failure leaves none behind.
type journal struct{ created []string }

func (j *journal) savePair(dir pki.Directory, name string, certificate *x509.Certificate, key crypto.Signer) error {
	if _, err := os.Stat(string(dir)); err != nil {
		j.created = append(j.created, string(dir))
	}
	err := dir.Save(name, certificate, key)
	if err == nil {
		j.created = append(j.created, dir.Certificate(name), dir.Key(name))
	}
	return err
}

func (j *journal) create(path string, content []byte) error {
	err := pki.CreateFile(path, content, 0o644)
	if err == nil {
		j.created = append(j.created, path)
	}
	return err
}

func (j *journal) undo() {
	for _, path := range slices.Backward(j.created) {
		_ = os.Remove(path) // the error that brought us here is the one to report
	}
}

package pki

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// AuthorityName is the stem of the CA's two files.
const AuthorityName = "ca"

// Directory is a folder of NAME.crt and NAME.key pairs. Nothing in it is ever overwritten.
type Directory string

// Certificate returns the path of a name's certificate.
func (d Directory) Certificate(name string) string { return filepath.Join(string(d), name+".crt") }

// Key returns the path of a name's key.
func (d Directory) Key(name string) string { return filepath.Join(string(d), name+".key") }

// Authority reads the CA. Its file may hold other roots too.
func (d Directory) Authority() (*Authority, error) {
	roots, err := ReadCertificates(d.Certificate(AuthorityName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no CA in %s; make one with 'ibfgw ca init --dir %[1]s'", d)
	} else if err != nil {
		return nil, err
	}
	key, err := ReadKey(d.Key(AuthorityName))
	if err != nil {
		return nil, err
	}
	for _, root := range roots {
		if belongs(key, root) {
			return &Authority{Certificate: root, Key: key}, nil
		}
	}
	return nil, fmt.Errorf("%s belongs to no certificate in %s; restore the matching pair", d.Key(AuthorityName), d.Certificate(AuthorityName))
}

// Save writes both files of a pair, or neither. Only the owner can read the key.
func (d Directory) Save(name string, certificate *x509.Certificate, key crypto.Signer) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return fmt.Errorf("encode the key: %w", err)
	}
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return unwritable(err)
	}
	if err := CreateFile(d.Key(name), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600); err != nil {
		return err
	}
	if err := CreateFile(d.Certificate(name), EncodeCertificate(certificate), 0o644); err != nil {
		return errors.Join(err, os.Remove(d.Key(name)))
	}
	return nil
}

// CreateFile writes a file that must not exist yet, and leaves none behind if it fails.
func CreateFile(path string, content []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and is never overwritten; move it away first", path)
	} else if err != nil {
		return unwritable(err)
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func unwritable(err error) error { return fmt.Errorf("%w; name a folder that you may write to", err) }

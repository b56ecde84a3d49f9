package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// AuthorityName is the stem of the CA's two files.
const AuthorityName = "ca"

// Directory is a folder of NAME.crt and NAME.key pairs. No pair is ever overwritten.
type Directory string

// Certificate returns the path of a name's certificate.
func (d Directory) Certificate(name string) string { return filepath.Join(string(d), name+".crt") }

// Key returns the path of a name's key.
func (d Directory) Key(name string) string { return filepath.Join(string(d), name+".key") }

// Request returns the path of a name's request for a certificate.
func (d Directory) Request(name string) string { return filepath.Join(string(d), name+".csr") }

// List returns the path of the CA's revocation list.
func (d Directory) List() string { return filepath.Join(string(d), AuthorityName+".crl") }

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

// Save writes both files of a pair, or neither. Only the owner can read the key, unless a site's folder has chosen a group.
func (d Directory) Save(name string, certificate *x509.Certificate, key crypto.Signer) error {
	return d.saveWithKey(name, d.Certificate(name), EncodeCertificate(certificate), key)
}

// SaveRequest is Save for a key that has no certificate yet.
func (d Directory) SaveRequest(name string, request []byte, key crypto.Signer) error {
	return d.saveWithKey(name, d.Request(name), request, key)
}

// SaveCertificate is Save for a key that is elsewhere.
func (d Directory) SaveCertificate(name string, certificate *x509.Certificate) error {
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return unwritable(err)
	}
	return create(d.Certificate(name), EncodeCertificate(certificate), 0o644, d.siteReaders())
}

// Revoke adds certificates to the CA's list. A gateway that reads the file meanwhile finds it whole, and can still read it.
func (d Directory) Revoke(certificates ...*x509.Certificate) (*List, error) {
	authority, err := d.Authority()
	if err != nil {
		return nil, err
	}
	// Of two at once, the second would drop what the first has added.
	folder, err := os.Open(string(d))
	if err != nil {
		return nil, err
	}
	defer func() { _ = folder.Close() }()
	_ = syscall.Flock(int(folder.Fd()), syscall.LOCK_EX) // not every file system has locks

	file, err := ReadFile(d.List())
	var former *List
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case len(file.Lists) != 1 || !file.Lists[0].signedBy(authority.Certificate):
		return nil, fmt.Errorf("%s is not one list of this CA; restore it, or move it away to begin a new one", d.List())
	default:
		former = file.Lists[0]
	}
	list, err := authority.Revoke(former, certificates...)
	if err != nil {
		return nil, err
	}
	var asBefore *readers
	if info, err := os.Stat(d.List()); err == nil {
		asBefore = readersOf(info)
	}
	draft := d.List() + "." + rand.Text()
	if err := create(draft, list.Encode(), 0o644, asBefore); err != nil {
		return nil, err
	}
	if err := os.Rename(draft, d.List()); err != nil {
		return nil, errors.Join(unwritable(err), os.Remove(draft))
	}
	return list, nil
}

func (d Directory) saveWithKey(name, path string, content []byte, key crypto.Signer) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return fmt.Errorf("encode the key: %w", err)
	}
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return unwritable(err)
	}
	site := d.siteReaders()
	if err := create(d.Key(name), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600, site.ofKey()); err != nil {
		return err
	}
	if err := create(path, content, 0o644, site); err != nil {
		return errors.Join(err, os.Remove(d.Key(name)))
	}
	return nil
}

// CreateFile writes a file that must not exist yet, and leaves none behind if it fails.
func CreateFile(path string, content []byte, mode fs.FileMode) error {
	return create(path, content, mode, nil)
}

func create(path string, content []byte, mode fs.FileMode, model *readers) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and is never overwritten; move it away first", path)
	} else if err != nil {
		return unwritable(err)
	}
	_, err = file.Write(content)
	if err = errors.Join(err, model.grant(file), file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func unwritable(err error) error { return fmt.Errorf("%w; name a folder that you may write to", err) }

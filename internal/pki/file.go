package pki

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"github.com/ibfgw/ibfgw/internal/textfile"
)

// The types of PEM blocks.
const (
	certificateBlock = "CERTIFICATE"
	requestBlock     = "CERTIFICATE REQUEST"
	listBlock        = "X509 CRL"
)

// File is the public things in a file.
type File struct {
	Certificates []*x509.Certificate
	Requests     []*x509.CertificateRequest
	Lists        []*List
}

// ReadFile reads PEM, or one thing in DER.
func ReadFile(path string) (File, error) { return readFile(path, func(string) bool { return true }) }

// readFile passes over the PEM blocks of the types that are not wanted, even damaged ones.
func readFile(path string, wanted func(blockType string) bool) (file File, err error) {
	raw, err := textfile.ReadRaw(path)
	if err != nil {
		return file, err
	}
	for _, kind := range []string{certificateBlock, requestBlock, listBlock} {
		if file.add(&pem.Block{Type: kind, Bytes: raw}) == nil {
			return file, nil
		}
	}
	blocks, err := readPEM(path)
	for _, block := range blocks {
		if !wanted(block.Type) {
			continue
		}
		if err := file.add(block); err != nil {
			return File{}, fmt.Errorf("%s: %w", path, err)
		}
	}
	return file, err
}

func (f *File) add(block *pem.Block) error {
	switch block.Type {
	case certificateBlock:
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return fmt.Errorf("certificate %d is damaged (%w); copy the file again", len(f.Certificates)+1, err)
		}
		f.Certificates = append(f.Certificates, certificate)
	case requestBlock, "NEW " + requestBlock:
		request, err := x509.ParseCertificateRequest(block.Bytes)
		if err != nil {
			return fmt.Errorf("the request is damaged (%w); copy the file again", err)
		}
		f.Requests = append(f.Requests, request)
	case listBlock:
		list, err := parseList(block.Bytes)
		if err != nil {
			return err
		}
		f.Lists = append(f.Lists, list)
	}
	return nil
}

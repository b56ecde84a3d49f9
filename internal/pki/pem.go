package pki

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"regexp"
	"strings"

	"github.com/ibfgw/ibfgw/internal/textfile"
)

// ReadCertificates returns the certificates in a PEM file; there is at least one.
func ReadCertificates(path string) ([]*x509.Certificate, error) {
	file, err := readFile(path, func(blockType string) bool { return blockType == certificateBlock })
	if err == nil && len(file.Certificates) == 0 {
		err = fmt.Errorf("%s holds no PEM certificate; name a .crt file from 'ibfgw ca'", path)
	}
	return file.Certificates, err
}

// EncodeCertificate returns a certificate as PEM.
func EncodeCertificate(certificate *x509.Certificate) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: certificateBlock, Bytes: certificate.Raw})
}

// ReadKey returns the first private key in a PEM file.
func ReadKey(path string) (crypto.Signer, error) {
	blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if !strings.HasSuffix(block.Type, "PRIVATE KEY") {
			continue
		}
		if key := parseKey(block.Bytes); key != nil {
			return key, nil
		}
		return nil, fmt.Errorf("%s: the key is damaged, encrypted or of an unknown kind; use a plain Ed25519, ECDSA or RSA key", path)
	}
	return nil, fmt.Errorf("%s holds no PEM private key; name a .key file from 'ibfgw ca'", path)
}

func parseKey(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer)
		return signer
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	return nil
}

var (
	indentation = regexp.MustCompile(`(?m)^[ \t]+`)
	boundary    = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)
)

// readPEM skips text between blocks, and forgives indentation and files joined with no newline.
func readPEM(path string) ([]*pem.Block, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	text = boundary.ReplaceAll(indentation.ReplaceAll(text, nil), []byte("\n$0\n"))
	begun := bytes.Count(text, []byte("\n-----BEGIN "))
	var blocks []*pem.Block
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	// pem.Decode passes over a bad block in silence, which could lose one root of several.
	if len(blocks) != begun {
		return nil, fmt.Errorf("%s: a PEM block is cut short or damaged; copy the file again", path)
	}
	return blocks, nil
}

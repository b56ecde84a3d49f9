package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
)

// NewRequest makes a gateway's key, and a request for its certificate in PEM.
func NewRequest(name string) (request []byte, key crypto.Signer, err error) {
	if err := CheckName(name); err != nil {
		return nil, nil, err
	}
	if key, err = newKey(); err != nil {
		return nil, nil, err
	}
	der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: name}}, key)
	if err != nil {
		return nil, nil, fmt.Errorf("sign the request: %w", err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: requestBlock, Bytes: der}), key, nil
}

// ReadRequest returns a request whose maker holds its key. Only that and the name are of use: the claims are the CA's to decide.
func ReadRequest(path string) (*x509.CertificateRequest, error) {
	file, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	if len(file.Requests) != 1 {
		return nil, fmt.Errorf("%s holds %d requests, and not one; name a .csr file from 'ibfgw ca request'", path, len(file.Requests))
	}
	const leastRSABits = 2048
	request := file.Requests[0]
	if err := request.CheckSignature(); err != nil {
		return nil, fmt.Errorf("%s is not signed by its own key (%w); have it made again", path, err)
	}
	if key, is := request.PublicKey.(*rsa.PublicKey); is && key.N.BitLen() < leastRSABits {
		return nil, fmt.Errorf("%s has an RSA key of %d bits; have it made with %d or more, or with 'ibfgw ca request'", path, key.N.BitLen(), leastRSABits)
	}
	return request, nil
}

package linkstate

import (
	"crypto/ed25519"
	"slices"
)

// helloContext keeps what a run signs for a LAN from passing for one of its records.
const helloContext = "ibfgw v1 lan hello"

// SignHello signs a LAN's hello with our run's key.
func (a *Announcer) SignHello(hello []byte) []byte {
	return ed25519.Sign(a.signingKey, slices.Concat([]byte(helloContext), hello))
}

// SignedHello reports whether the run has signed a LAN's hello.
func (g *Gateway) SignedHello(hello, signature []byte) bool {
	return ed25519.Verify(g.signingKey, slices.Concat([]byte(helloContext), hello), signature)
}

//go:build bench

package bench

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"path/filepath"
)

// Switch mode carries multicast, as a broadcast along the spanning tree: here, through the hub.
// The buffers and the replay window are raised, as tinc.conf(5) advises for high rates.
// ProcessPriority is left alone, since no contender runs ahead of the load generator.
const tincConfig = `Name = %s
Interface = %s
Mode = switch
AddressFamily = ipv4
UDPRcvBuf = %[3]d
UDPSndBuf = %[3]d
ReplayWindow = 512
`

// tinc 1.0 has no AEAD, and its manual asks for a CBC cipher. AES-128 is faster than the default.
const tincHost = `Address = %s
Cipher = aes-128-cbc
Digest = sha256
Compression = 0
%s`

func startTinc(n *network) {
	for _, site := range n.sites {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		n.Must(err)
		private := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
		public := pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)})
		writeFile(site, "rsa_key.priv", string(private))
		for _, other := range n.sites {
			writeFile(other, "hosts/"+site.Name, fmt.Sprintf(tincHost, site.Underlay4, public))
		}
	}
	// The hub goes first, since tinc waits for seconds before it dials again.
	for _, site := range append(n.others(n.sender), n.sender) {
		config := fmt.Sprintf(tincConfig, site.Name, device, peerSocketBuffer)
		if site != n.hub {
			config += "ConnectTo = " + n.hub.Name + "\n"
		}
		folder := filepath.Dir(writeFile(site, "tinc.conf", config))
		n.startDaemon(site, device, "tincd", "--no-detach", "--config", folder, "--pidfile", filepath.Join(folder, "pid")).AwaitOutput("Ready")
		site.Up(device, site.Overlay4.String()+"/24")
	}
}

//go:build bench

package bench

import (
	"fmt"
	"path/filepath"
)

// The two sites know each other's address, so there is no lighthouse or relay. The cipher is
// AES-GCM, the buffers are raised as the example config suggests, and the MTU is ibfgw's.
const nebulaConfig = `pki: {ca: %q, cert: %q, key: %q}
static_host_map: {%q: ["%s:4242"]}
listen: {host: 0.0.0.0, port: 4242, batch: 64, read_buffer: %[6]d, write_buffer: %[6]d}
cipher: aes
tun: {dev: %s, mtu: 1400, tx_queue: %d}
firewall:
  outbound: [{port: any, proto: any, host: any}]
  inbound: [{port: any, proto: any, host: any}]
`

// startNebula is for a network of two sites.
func startNebula(n *network) {
	folder := n.TB.TempDir()
	ca, caKey := filepath.Join(folder, "ca.crt"), filepath.Join(folder, "ca.key")
	n.hub.Run("nebula-cert", "ca", "-name", "bench", "-out-crt", ca, "-out-key", caKey)
	for _, site := range n.sites {
		cert, key := filepath.Join(folder, site.Name+".crt"), filepath.Join(folder, site.Name+".key")
		site.Run("nebula-cert", "sign", "-ca-crt", ca, "-ca-key", caKey,
			"-name", site.Name, "-ip", site.Overlay4.String()+"/24", "-out-crt", cert, "-out-key", key)
		other := n.others(site)[0]
		config := fmt.Sprintf(nebulaConfig, ca, cert, key, other.Overlay4, other.Underlay4, peerSocketBuffer, device, peerQueueLength)
		n.startDaemon(site, device, "nebula", "-config", writeFile(site, "nebula.yaml", config))
		n.Await("Nebula has its route", func() bool { return site.RoutedTo(other.Overlay4) == device })
	}
}

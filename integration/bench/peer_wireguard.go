//go:build bench

package bench

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// startVXLANOverWireGuard floods VXLAN over a full mesh, since WireGuard takes a group's packets
// to one peer at most. wireguard-go sizes its own buffers, and turns its offloads on by itself.
func startVXLANOverWireGuard(n *network) {
	const port = 51820
	encode := base64.StdEncoding.EncodeToString
	keys := map[*lab.Site]*ecdh.PrivateKey{}
	for _, site := range n.sites {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		n.Must(err)
		keys[site] = key
	}
	for _, site := range n.sites {
		var config strings.Builder
		fmt.Fprintf(&config, "[Interface]\nPrivateKey = %s\nListenPort = %d\n", encode(keys[site].Bytes()), port)
		for _, other := range n.others(site) {
			fmt.Fprintf(&config, "[Peer]\nPublicKey = %s\nEndpoint = %s:%d\nAllowedIPs = %s/32\n",
				encode(keys[other].PublicKey().Bytes()), other.Underlay4, port, tunnelAddress(other))
		}

		link := tunnelName(site)
		control := "/var/run/wireguard/" + link + ".sock"
		n.TB.Cleanup(func() { _ = os.Remove(control) }) // absent if the daemon never started
		n.startDaemon(site, link, "wireguard-go", "--foreground", link)
		n.Await("wireguard-go listens", func() bool {
			_, err := os.Stat(control)
			return err == nil
		})
		site.Run("wg", "setconf", link, writeFile(site, "wg.conf", config.String()))
		site.Up(link, tunnelAddress(site).String()+"/24")
	}
	// VXLAN sends at once, and a handshake with a site that is not up is retried only after 5 s.
	for _, site := range n.sites {
		addVXLAN(n, site, tunnelName(site), tunnelAddress)
	}
}

func tunnelAddress(site *lab.Site) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 19, 0, site.Underlay4.As4()[3]})
}

// tunnelName is unique on the machine, since the control sockets of all namespaces share a folder.
func tunnelName(site *lab.Site) string {
	return fmt.Sprintf("wg%d-%d", os.Getpid(), site.Underlay4.As4()[3])
}

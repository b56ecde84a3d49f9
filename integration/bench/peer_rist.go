//go:build bench

package bench

import "fmt"

// startRIST uses the main profile, which is the first with encryption. Its statistics are off, and it logs only errors.
func startRIST(c *chain) flow {
	address := fmt.Sprintf("%v:%d?buffer=%d&secret=%s&aes-type=128", c.last.Underlay4, tunnelPort, tunnelBuffer, tunnelSecret)
	c.startTunnelEnd(c.last, "ristreceiver", "-p", "1", "-S", "0", "-v", "3", "-i", "rist://@"+address, "-o", "udp://"+tunnelExit.String())
	c.startTunnelEnd(c.first, "ristsender", "-p", "1", "-S", "0", "-v", "3", "-i", "udp://@"+tunnelEntry.String(), "-o", "rist://"+address)
	return c.tunnelFlow()
}

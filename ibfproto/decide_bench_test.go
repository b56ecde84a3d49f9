package ibfproto

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"testing"
	"time"
)

// BenchmarkDecide sets a first-seen packet at a hop with 8 links against sealing 1200 bytes.
// No packet has the flow of the one before it.
func BenchmarkDecide(b *testing.B) {
	block, _ := aes.NewCipher(make([]byte, 16))
	gcm, _ := cipher.NewGCM(block)
	nonce, plaintext, sealed := make([]byte, 12), make([]byte, 1200), make([]byte, 0, 1216)
	overlay := newTestOverlay([]int{0, 1, 1, 1, 1, 1, 1, 1}, nil, func(i int) bool { return i >= 5 })
	hop, origin := overlay.hops[gateway(1)], gateway(0)

	for family, flow := range map[string][2]string{"IPv4": {"198.18.0.1", "239.1.2.3:5000"}, "IPv6": {"[fd18::1]", "[ff05::7]:5000"}} {
		var packets [][]byte
		for port := range 4096 {
			packets = append(packets, overlay.originate(b, Encoder{}, udpPacket(fmt.Sprint(flow[0], ":", port), flow[1]), testEpoch)[0].packet)
		}
		b.Run(family, func(b *testing.B) {
			var (
				decision          Decision
				deciding, sealing time.Duration
			)
			// The two take turns, so that a change in the machine's speed touches both.
			for b.Loop() {
				began := time.Now()
				for _, packet := range packets {
					if hop.Decide(&decision, packet, origin, testTime) != Accept || len(decision.Forward) != 4 {
						b.Fatal("wrong decision")
					}
					decision.Shim[offsetHopLimit]++
				}
				between := time.Now()
				for range packets {
					gcm.Seal(sealed, nonce, plaintext, nil)
				}
				deciding, sealing = deciding+between.Sub(began), sealing+time.Since(between)
			}
			b.ReportMetric(float64(deciding)/float64(b.N*len(packets)), "ns/op")
			b.ReportMetric(float64(deciding)/float64(sealing), "seals/op")
		})
	}
}

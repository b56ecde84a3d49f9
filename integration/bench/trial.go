//go:build bench

package bench

import (
	"fmt"
	"os"
	"time"

	"github.com/ibfgw/ibfgw/integration/bench/load"
)

// trial is one load, offered once, and what it cost.
type trial struct {
	Rate    int     `json:"rate"` // asked of the generator
	Seconds float64 `json:"seconds"`
	Sent    int     `json:"sent"`
	// Offered is the share of the rate that was really sent.
	// Delivered is the share of that which came in time, at the member that got least.
	Offered   float64 `json:"offered"`
	Delivered float64 `json:"delivered"`

	CPU       float64 `json:"cpu_us_per_delivery"`
	Generator float64 `json:"generator_cpu_us_per_delivery"` // its part of CPU, with the kernel's work in its calls
	Median    float64 `json:"median_delay_us"`
	P99       float64 `json:"p99_delay_us"`
	Uplink    float64 `json:"uplink_bytes_per_payload_byte"`
	Bystander float64 `json:"bystander_bytes_per_payload_byte"`
}

func (t trial) sustained() bool { return t.Offered >= 0.995 && t.Delivered >= 0.99 }

// sentRate is what the generator really sent, in datagrams a second.
func (t trial) sentRate() float64 { return float64(t.Rate) * t.Offered }

func (n *network) trial(offer load.Offer) trial {
	uplinkBefore, bystandersBefore := n.traffic()
	cpu, ownBefore := machineCPU(n.Lab), processCPU(n.Lab, os.Getpid())
	outcome, err := n.generator.Run(offer)
	used, own := cpu(), processCPU(n.Lab, os.Getpid())-ownBefore
	n.Must(err)
	if outcome.Faulty > 0 {
		n.TB.Fatalf("%d datagrams came twice or damaged", outcome.Faulty)
	}
	for _, daemon := range n.daemons {
		if !daemon.Running() {
			n.TB.Fatalf("%s has ended", daemon.Path)
		}
	}

	uplink, bystanders := n.traffic()
	payload := float64(outcome.Sent * offer.Size)
	t := trial{
		Rate: offer.Rate, Seconds: offer.Length.Seconds(), Sent: outcome.Sent,
		Offered:   ratio(float64(outcome.Sent), float64(outcome.Due)),
		Delivered: ratio(float64(outcome.Fewest), float64(outcome.Sent)),
		CPU:       ratio(microseconds(used), float64(outcome.Deliveries)),
		Generator: ratio(microseconds(own), float64(outcome.Deliveries)),
		Median:    microseconds(outcome.Median), P99: microseconds(outcome.P99),
		Uplink: ratio(float64(uplink-uplinkBefore), payload),
	}
	for i, received := range bystanders {
		t.Bystander = max(t.Bystander, ratio(float64(received-bystandersBefore[i]), payload))
	}
	fmt.Fprintf(os.Stderr, "  %7d/s for %-5v offered %5.1f%%, delivered %5.1f%%, %6.1f µs CPU (generator %.1f), delay %.0f and %.0f µs\n",
		t.Rate, offer.Length, 100*t.Offered, 100*t.Delivered, t.CPU, t.Generator, t.Median, t.P99)
	return t
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// ratio is 0, which reports show as no figure, if there is nothing to divide by.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

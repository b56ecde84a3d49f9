//go:build bench

package bench

import (
	"encoding/json"
	"os/exec"
	"strconv"
	"testing"
)

// tcpResult is one stream of iperf3 between two sites with a link of their own.
type tcpResult struct {
	Contender   string  `json:"contender"`
	Megabits    float64 `json:"mbit_per_second"`
	Retransmits int     `json:"retransmits"`
}

func measureTCP(tb testing.TB, e effort, c contender) tcpResult {
	n := newNetwork(tb, 0, 0)
	c.start(n)
	// Only the overlay has that address.
	server := n.hub.Overlay4.String()
	n.hub.Host.Start(exec.Command("iperf3", "--server", "--one-off", "--forceflush", "--bind", server)).AwaitOutput("listening")
	output := n.sender.Run("iperf3", "--client", server, "--json", "--omit", "1", "--time", strconv.Itoa(e.tcpSeconds))

	var report struct {
		Error string `json:"error"`
		End   struct {
			Sent struct {
				Retransmits int `json:"retransmits"`
			} `json:"sum_sent"`
			Received struct {
				BitsPerSecond float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		} `json:"end"`
	}
	n.Must(json.Unmarshal([]byte(output), &report))
	if report.Error != "" {
		tb.Fatal("iperf3: " + report.Error)
	}
	return tcpResult{c.title, report.End.Received.BitsPerSecond / 1e6, report.End.Sent.Retransmits}
}

//go:build bench

package bench

import (
	"fmt"
	"math"
	"os"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// repairer carries a stream along a chain, and gets back what is lost.
type repairer struct {
	name, title string
	endToEnd    bool // it runs at the two ends alone
	start       func(*chain) flow
}

var (
	ibfgwRepairer = repairer{"ibfgw", "ibfgw", false, func(c *chain) flow {
		c.link()
		c.startGateways()
		return c.join(group)
	}}
	srt  = repairer{"srt", "SRT", true, startSRT}
	rist = repairer{"rist", "RIST", true, startRIST}
)

// lossyPath is hops that are alike, and lose in both directions, with the stream that is sent over them.
type lossyPath struct {
	Hops    int `json:"hops"`
	Delay   int `json:"hop_delay_ms"` // one way
	Percent int `json:"hop_loss_percent"`
	Size    int `json:"size"`
	Rate    int `json:"rate"`
}

// videoDatagram holds seven packets of MPEG-TS.
const videoDatagram = 1316

// soloPath is for ibfgw alone.
var soloPath = lossyPath{Hops: 3, Delay: 10, Percent: 2, Size: bigDatagram, Rate: 2000}

func contestedPaths() (paths []lossyPath) {
	for _, p := range []lossyPath{{Hops: 1, Delay: 25}, {Hops: 3, Delay: 10}} {
		for _, percent := range []int{1, 5, 10} {
			p.Percent, p.Size, p.Rate = percent, videoDatagram, 1000
			paths = append(paths, p)
		}
	}
	return paths
}

func (p lossyPath) String() string {
	return fmt.Sprintf("%d × %d ms at %d%%", p.Hops, p.Delay, p.Percent)
}

// lines returns the hops that a repairer meets. From end to end, hops that lose
// independently are one line with all their delay and all their loss.
func (p lossyPath) lines(r repairer) (hops int, each testline.Conditions) {
	delay, loss := time.Duration(p.Delay)*time.Millisecond, float64(p.Percent)/100
	if r.endToEnd {
		return 1, testline.Conditions{Delay: time.Duration(p.Hops) * delay, Loss: 1 - math.Pow(1-loss, float64(p.Hops))}
	}
	return p.Hops, testline.Conditions{Delay: delay, Loss: loss}
}

// repairResult is one repairer on one path.
type repairResult struct {
	Contender string    `json:"contender"`
	Path      lossyPath `json:"path"`
	delivery
	LinkBytes float64 `json:"link_bytes_per_payload_byte"`
}

func measureRepair(tb testing.TB, e effort, r repairer, path lossyPath) repairResult {
	hops, conditions := path.lines(r)
	c := newChain(tb, hops)
	c.shape(testline.Conditions{Delay: conditions.Delay})
	f := r.start(c)
	c.warmUp(f, path.Size, path.Rate)
	c.shape(conditions)

	linkBytes, first := c.meterLinks(), f.sender.Sent()
	stream := f.sender.Pace(lab.Pace{Rate: path.Rate, Count: path.Rate * e.streamSeconds})
	stream.Wait()
	// The stream goes on beyond what counts, since not every contender notices that a last datagram is lost.
	f.receiver.Summary(f.sender.Pace(lab.Pace{Rate: path.Rate, Count: path.Rate / 2}), grace)
	cost := ratio(float64(linkBytes()), float64((f.sender.Sent()-first)*path.Size))

	result := repairResult{r.title, path, c.delivery(f, stream, 0), cost}
	fmt.Fprintf(os.Stderr, "  lost %s, delay %s ms, %.3f bytes for each\n", result.losses(), result.delays(), cost)
	return result
}

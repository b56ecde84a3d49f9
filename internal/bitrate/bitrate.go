// Package bitrate reads and writes rates, in bits a second, as people do.
package bitrate

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var (
	pattern = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+) *((?i)[kmgt]?) *((?i)bits?(?:/s|ps)?|bps|b/s)$`)
	scales  = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
)

// Parse insists on a unit, and refuses one that could mean bytes.
func Parse(text string) (uint64, error) {
	match := pattern.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil || match[3] == "Bps" || match[3] == "B/s" {
		return 0, fmt.Errorf("%.80q is not valid; write a rate in bits with its unit, such as 800kbit, 7.5Mbit or 1Gbit", text)
	}
	number, _ := strconv.ParseFloat(match[1], 64) // one that is too long reads as infinite
	return uint64(min(math.Round(number*scales[strings.ToLower(match[2])]), 1<<62)), nil
}

// Format writes what Parse reads.
func Format(rate uint64) string {
	for _, prefix := range []string{"G", "M", "k"} {
		if scale := scales[strings.ToLower(prefix)]; float64(rate) >= scale {
			return strconv.FormatFloat(float64(rate)/scale, 'f', -1, 64) + prefix + "bit"
		}
	}
	return fmt.Sprint(rate, "bit")
}

// RoundDown keeps two digits of a measured rate.
func RoundDown(rate float64) uint64 {
	digits, scale := uint64(min(max(rate, 0), 1<<62)), uint64(1)
	for ; digits >= 100; digits /= 10 {
		scale *= 10
	}
	return digits * scale
}

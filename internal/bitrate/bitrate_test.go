package bitrate

import "testing"

func TestRatesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]uint64{
		"50Mbit": 50e6, "800kbit": 800e3, "7.5Mbit": 7.5e6, "1Gbit": 1e9, "20 Mbps": 20e6, "20 MBPS": 20e6, "8mbit": 8e6,
		"8 MBit/s": 8e6, "2 Mb/s": 2e6, "64Kbits/s": 64e3, ".5Gbit": 5e8, "64000bit": 64e3, "1.1Mbit": 1.1e6,
	} {
		got, err := Parse(text)
		if again, _ := Parse(Format(got)); err != nil || got != want || again != want {
			t.Errorf("%q reads %d, %v, and is written %q", text, got, err, Format(got))
		}
	}
	for _, text := range []string{"", "8", "8M", "8MB", "8MB/s", "8 MBps", "-8Mbit", "7,5Mbit", "1e6bit", "Mbit", "8Mibit", "NaNbit"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q reads %d", text, got)
		}
	}
	if got := Format(RoundDown(7_599_999)); got != "7.5Mbit" {
		t.Errorf("7,599,999 is rounded to %s", got)
	}
}

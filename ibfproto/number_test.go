package ibfproto

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestEachPacketKeepsItsNumberAllTheWay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := drawOverlay(t)
		encoder := Encoder{Numbered: true, MaxShim: 96, Trail: rapid.Bool().Draw(t, "trail"), Deletable: rapid.Bool().Draw(t, "deletable")}
		numbers := []Number{{Series: 1<<24 - 1, Count: 7}, {Layout: 127, Count: 1<<32 - 1}, {Second: true}}
		var run []shimmed // a hop decides the first, and repeats itself for the others
		for _, sent := range o.originate(t, encoder, testPacket, testEpoch) {
			for _, number := range numbers {
				packet := bytes.Clone(sent.packet)
				shim, _, _ := Parse(packet)
				shim.SetNumber(number)
				run = append(run, shimmed{sent.from, sent.to, packet})
			}
		}
		result := o.carry(run)
		for _, node := range o.tree.Nodes {
			got := result.delivered[node.ID]
			if node.Deliver != (len(got) == len(numbers)) || len(result.drops) > 0 {
				t.Fatalf("%v got %d packets, with the drops %v", node.ID, len(got), result.drops)
			}
			for i, packet := range got {
				shim, _, _ := Parse(packet)
				if stripped, _ := Strip(nil, packet); shim.Number() != numbers[i] || !bytes.Equal(stripped, testPacket) {
					t.Fatalf("%v got %x with %+v, and not %+v", node.ID, stripped, shim.Number(), numbers[i])
				}
			}
		}
	})
}

func TestAShimThatEndsWithinItsNumberIsMalformed(t *testing.T) {
	shim, _, _ := Parse(newLine().originate(t, Encoder{Numbered: true}, testPacket, testEpoch)[0].packet)
	if _, drop := ParseShim(shim[:len(shim)-1]); drop != DropMalformed {
		t.Errorf("got %q", drop)
	}
}

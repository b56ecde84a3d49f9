package channel

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

func packOf(plaintexts ...[]byte) []byte {
	b := []byte{contentPack}
	for _, plaintext := range plaintexts {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(plaintext))), plaintext...)
	}
	return b
}

func TestPacketsThatWaitTogetherShareADatagram(t *testing.T) {
	for name, c := range map[string]struct {
		burst     []message
		peerPacks bool
		datagrams int
	}{
		"small":                  {[]message{{size: 150}}, true, 6},
		"of many flows":          {[]message{{size: 150}, {size: 150, flow: 1}}, true, 12},
		"unicast":                {[]message{{size: 150, unicast: true}}, true, 6},
		"too big for two":        {[]message{{size: 750}}, true, 50},
		"between big ones":       {[]message{{size: 150}, {size: 1200}, {size: 3000}}, true, 250},
		"of different classes":   {[]message{{size: 150}, {size: 150, flow: 1, dscp: 46}}, true, 100},
		"for a peer that cannot": {[]message{{size: 150}}, false, 50},
	} {
		w := linked(1, testline.Conditions{Delay: ms}, func(config *Config) { config.Packs = c.peerPacks })
		for range 50 {
			for _, m := range c.burst {
				w.send(m)
			}
		}
		w.a.Finish(&w.a.out)
		datagrams := len(w.a.out.Datagrams[UDP])
		if o := w.outcome(); datagrams != c.datagrams || o.lost+o.disordered+o.damaged > 0 || o.delays[0][len(o.delays[0])-1] > ms {
			t.Errorf("%s: %d datagrams, want %d; %d lost, %d out of order, %d damaged, and delays of %v", name, datagrams, c.datagrams, o.lost, o.disordered, o.damaged, o.delays[0])
		}
	}
}

func TestALostPackIsRepaired(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 5 * ms, Loss: 0.05})
	w.stream(message{size: 150}, 50, 20*ms, 10*time.Second)
	if o := w.outcome(); o.lost != 0 || o.disordered+o.damaged > 0 || w.a.config.Counts.Resent < 500 || w.a.config.Store.Used() > 0 {
		t.Errorf("%d lost, %d out of order and %d damaged, with %d resends; %d bytes stay kept", o.lost, o.disordered, o.damaged, w.a.config.Counts.Resent, w.a.config.Store.Used())
	}
}

func TestAnUnsoundPackIsCounted(t *testing.T) {
	packet := message{size: 30}.bytes(0)
	for name, plaintext := range map[string][]byte{
		"empty":           packOf(),
		"an empty packet": packOf(nil, packet),
		"cut short":       packOf(packet)[:20],
		"half a length":   append(packOf(packet), 0),
		"nested":          packOf(packOf(packet)),
		"with a marker":   packOf(marker{next: 1}.appendTo(nil)),
	} {
		w := linked(1, testline.Conditions{})
		w.b.Open(new(Inbox), &underlay.Datagram{Remote: addresses[0], Payload: w.a.sealer.seal(nil, plainSpace, plaintext)}, UDP, w.now)
		if w.b.drops(drops.LinkMalformed) != 1 {
			t.Errorf("%s: it was not counted", name)
		}
	}
}

//go:build interop

package interop

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func (m *machine) readPackets(file string) (packets [][]byte) {
	content, err := os.ReadFile(m.path(file))
	m.Must(err)
	reader, err := pcapgo.NewNgReader(bytes.NewReader(content), pcapgo.DefaultNgReaderOptions)
	m.Must(err)
	for {
		packet, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return packets
		}
		m.Must(err)
		packets = append(packets, packet)
	}
}

func (m *machine) writePackets(file string, packets [][]byte) {
	var content bytes.Buffer
	writer := pcapgo.NewWriter(&content)
	m.Must(writer.WriteFileHeader(1<<16, layers.LinkTypeRaw))
	for _, packet := range packets {
		m.Must(writer.WritePacket(gopacket.CaptureInfo{CaptureLength: len(packet), Length: len(packet)}, packet))
	}
	m.write(file, content.String())
}

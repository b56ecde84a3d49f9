package bloom

import (
	"encoding/binary"
	"math/bits"
)

// lookup3 is Bob Jenkins's hashlittle2 with both seeds zero. Its primary result is the high half.
func lookup3(data []byte) uint64 {
	const blockLen = 12
	start := 0xdeadbeef + uint32(len(data))
	state := [3]uint32{start, start, start}
	for len(data) > 0 {
		var block [blockLen]byte
		data = data[copy(block[:], data):]
		for i := range state {
			state[i] += binary.LittleEndian.Uint32(block[4*i:])
		}
		if len(data) > 0 {
			lookup3Mix(&state)
		} else {
			lookup3Final(&state)
		}
	}
	return uint64(state[2])<<32 | uint64(state[1])
}

func lookup3Mix(state *[3]uint32) {
	a, b, c := state[0], state[1], state[2]
	for _, turn := range [...]int{4, 6, 8, 16, 19, 4} {
		// Each step changes two words, and passes the roles on.
		a, b, c = b, c+b, (a-c)^bits.RotateLeft32(c, turn)
	}
	*state = [3]uint32{a, b, c}
}

func lookup3Final(state *[3]uint32) {
	for step, turn := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		target, source := &state[(step+2)%3], state[(step+1)%3]
		*target = (*target ^ source) - bits.RotateLeft32(source, turn)
	}
}

package eval

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// input stands in for one of the paper's data sets. A source never repeats an element,
// which is valid until the next call.
type input struct {
	name      string
	newSource func(*rand.Rand) func() []byte
}

func inputs() []input { return []input{{"ip", addresses}, {"random", labels}, {"words", words}} }

// addresses expands one /24 after another, each chosen at random.
func addresses(rng *rand.Rand) func() []byte {
	var address uint32
	element, used := make([]byte, 4), map[uint32]bool{}
	return func() []byte {
		if address%256 == 0 {
			for address = rng.Uint32() << 8; used[address]; {
				address = rng.Uint32() << 8
			}
			used[address] = true
		}
		binary.BigEndian.PutUint32(element, address)
		address++
		return element
	}
}

func labels(rng *rand.Rand) func() []byte {
	element := make([]byte, 32)
	return func() []byte { return trial.Fill(rng, element) }
}

// words spells rising numbers in syllables, which gives the shared stems of a dictionary.
func words(rng *rand.Rand) func() []byte {
	const consonants, vowels = "bcdfghjklmnprstvwxyz", "aeiou"
	var word []byte
	serial := rng.IntN(1 << (10 + rng.IntN(20)))
	return func() []byte {
		serial += 1 + rng.IntN(50)
		word = word[:0]
		for rest := serial; rest > 0; rest /= len(consonants) * len(vowels) {
			word = append(word, consonants[rest/len(vowels)%len(consonants)], vowels[rest%len(vowels)])
		}
		return word
	}
}

func hashFunctions() []bloom.Hash {
	return []bloom.Hash{bloom.MD5, bloom.SHA1, bloom.SHA256, bloom.CRC32, bloom.Jenkins}
}

const hashingK = 4

func hashing() Experiment {
	double, crc := bloom.DoubleHashing(bloom.SHA1, bloom.MD5), bloom.Segmented(bloom.CRC32)
	printed := map[int]map[bloom.Hasher][3]float64{
		16: {double: {0.340, 0.338, 0.328}, crc: {0.345, 0.349, 0.338}},
		32: {double: {2.568, 2.576, 2.519}, crc: {2.541, 2.532, 2.570}},
	}
	hashers := []bloom.Hasher{double}
	for _, hash := range hashFunctions() {
		hashers = append(hashers, bloom.Segmented(hash))
	}
	return Experiment{
		Name: "hashing", Title: "double hashing and hash segmentation (table 3)", trials: 1000,
		notes: `False positives in per cent at m=256 and k=4; the paper gives no k. ideal is the exact rate for independent positions.
The inputs are made up: addresses from whole /24 networks, 256-bit labels, and words of syllables.`,
		rows: func(l *lab) (rows []row) {
			for _, n := range []int{16, 32} {
				for _, hasher := range hashers {
					r := row{integer("n", n), label("hasher", hasher.String()), percent("ideal", bloom.Exact(usualM, n, hashingK))}
					paper, known := printed[n][hasher]
					for i, in := range inputs() {
						r = append(r, hashingRate(l, hasher, in, n).printedIf(known, paper[i]))
					}
					rows = append(rows, r)
				}
			}
			return rows
		},
	}
}

func hashingRate(l *lab, hasher bloom.Hasher, in input, n int) field {
	return l.measure(func(rng *rand.Rand, out trial.Samples) {
		next := in.newSource(rng)
		draw := namer(func(dst bloom.Sparse, m int) { hasher.Footprint(dst, next(), m) })
		all := draw.names(n+testSetSize, hashingK, usualM)
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		out.AddShare(in.name, countPresent(filterOf(usualM, all[:n]), all[n:]), testSetSize)
	}).percent(in.name)
}

func hashVariance() Experiment {
	figure := func(file, title, column string) plot {
		return plot{file: file, title: title, x: "m", y: []string{column}, by: "hash", xTitle: "bits, m", yTitle: "variance / ideal"}
	}
	return Experiment{
		Name: "hash-variance", Title: "how evenly each hash spreads (figure 10)", trials: 60,
		notes: `The variance of the hits on each of m bits by 16,384 elements, over what independent, uniform positions would give.
1 is ideal, and less is more even than chance. The inputs are those of the hashing experiment.`,
		rows: func(l *lab) (rows []row) {
			for _, hash := range hashFunctions() {
				for m := 64; m <= 2048; m *= 2 {
					r := row{label("hash", hash.String()), integer("m", m)}
					for _, in := range inputs() {
						r = append(r, l.measure(func(rng *rand.Rand, out trial.Samples) {
							out.Add(in.name, dispersion(bloom.Segmented(hash), in.newSource(rng), m))
						}).mean(in.name))
					}
					rows = append(rows, r)
				}
			}
			return rows
		},
		plots: []plot{
			figure("figure-10a", "Figure 10a: spread of random labels", "random"),
			figure("figure-10b", "Figure 10b: spread of IP addresses", "ip"),
		},
	}
}

// dispersion is the sample variance of the hits over their mean.
func dispersion(hasher bloom.Hasher, next func() []byte, m int) float64 {
	const elements = 1 << 14
	hits := make([]float64, m)
	for range elements {
		hits[hasher.Footprint(make(bloom.Sparse, 1), next(), m)[0]]++
	}
	mean, squares := elements/float64(m), 0.0
	for _, count := range hits {
		squares += (count - mean) * (count - mean)
	}
	return squares / float64(m-1) / mean
}

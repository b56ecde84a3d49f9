package bloom_test

import (
	"fmt"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func Example() {
	const m, k = 256, 5
	var hasher bloom.Hasher
	footprint := func(link string) bloom.Sparse { return hasher.Footprint(make(bloom.Sparse, k), []byte(link), m) }

	route := bloom.New(m)
	route.Insert(footprint("berlin-paris"))
	route.Insert(footprint("paris-madrid"))

	// A receiver tests the bytes where they lie in the packet.
	received := bloom.View(route.Bytes(), m)
	fmt.Println(received.Test(footprint("paris-madrid")), received.Test(footprint("paris-rome")))
	// Output: true false
}

// A packet that gains nothing from an interface's mask has probably been there before.
func ExampleFilter_Contains() {
	masks := map[string]bloom.Filter{"a": bloom.Sparse{0, 5}.Dense(12), "b": bloom.Sparse{5, 11}.Dense(12)}
	trail := bloom.New(12)
	for _, hop := range []string{"a", "b", "a"} {
		looping := trail.Contains(masks[hop])
		trail.Merge(masks[hop])
		fmt.Println(hop, trail, looping)
	}
	// Output:
	// a 100001000000 false
	// b 100001000001 false
	// a 100001000001 true
}

// As in the paper's figure 2: 32 bits, of which 4 map the regions.
func ExampleDeletable() {
	x, y, z := bloom.Sparse{1, 8, 15}, bloom.Sparse{1, 10, 22}, bloom.Sparse{4, 22, 26}
	filter := bloom.NewDeletable(32, 4)
	filter.Insert(x)
	filter.Insert(y)
	filter.Insert(z)

	// All of z's bits lie in regions where two elements met.
	fmt.Println(filter.Delete(x), filter.Delete(z))
	fmt.Println(filter.Test(x), filter.Test(y), filter.Test(z))
	// Output:
	// true false
	// false true true
}

func ExampleCounting() {
	x, y := bloom.Sparse{1, 8}, bloom.Sparse{1, 10}
	filter := bloom.NewCounting(32)
	filter.Insert(x)
	filter.Insert(y)
	fmt.Println(filter.Len(), filter.Delete(x), filter.Test(y))
	// Output: 16 true true
}

func ExampleBest() {
	const m = 32
	tags := bloom.ConstantTags(16, 3)
	names := func(links ...string) (names []bloom.Sparse) {
		for _, link := range links {
			names = append(names, bloom.Hasher{}.Footprint(make(bloom.Sparse, tags.NameLen()), []byte(link), m))
		}
		return names
	}
	tree, costly := names("a-b", "b-c", "b-d", "d-e", "d-f", "f-g"), names("b-satellite", "d-rival")

	best, ok := bloom.Best(tags.Candidates(m, 0, tree), bloom.Avoiding(costly), bloom.ByFill())
	fmt.Println(ok, best.Count(tree), best.Count(costly))

	// A hop reads the candidate's number and the filter from the packet.
	received := bloom.View(best.Filter.Bytes(), m)
	fmt.Println(received.Test(tags.Footprint(nil, tree[0], best.Number)))
	// Output:
	// true 6 0
	// true
}

func ExampleCompactTags() {
	compact := bloom.CompactTags(5, 3)
	fmt.Println(compact.Len(), "candidates from", compact.NameLen(), "positions, not", bloom.ConstantTags(56, 5).NameLen())
	// Output: 56 candidates from 8 positions, not 280
}

// The context can be a flow's 5-tuple or, to tie the filter to one packet, its payload.
func ExampleBinding() {
	const m, k, router = 128, 5, 7
	key := bloom.NewKey([16]byte([]byte("not a random key")))
	credential := func(payload string) bloom.Sparse {
		var binding bloom.Binding
		binding.Bind(key, []byte(payload))
		return binding.Footprint(make(bloom.Sparse, k), router, m)
	}
	filter := credential("pay 10").Dense(m)
	fmt.Println(filter.Test(credential("pay 10")), filter.Test(credential("pay 99")))
	// Output: true false
}

func ExampleSecrets() {
	secrets := bloom.NewSecrets([16]byte([]byte("not a random key")), time.Minute)
	sent := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	_, period := secrets.Current(sent)
	for _, delay := range []time.Duration{90 * time.Second, 2 * time.Minute} {
		_, valid := secrets.Lookup(period, sent.Add(delay))
		fmt.Println(delay, valid)
	}
	// Output:
	// 1m30s true
	// 2m0s false
}

func ExampleMaxFill() {
	allOnes := bloom.View([]byte{0xff, 0xff, 0xff, 0xff}, 32)
	limit := bloom.MaxFill(32, 4, 4)
	fmt.Println(limit, allOnes.Fill() <= limit)
	// Output: 0.5 false
}

func ExampleExact() {
	const m, n = 256, 24
	fmt.Println("best k:", bloom.OptimalK(m, n))
	fmt.Printf("%.2f%% a priori, %.2f%% exact\n", 100*bloom.APriori(m, n, 5), 100*bloom.Exact(m, n, 5))
	// Output:
	// best k: 7
	// 0.74% a priori, 0.75% exact
}

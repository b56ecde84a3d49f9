// Package bulletin lays revocation lists out on the pages of a gateway's records, and puts them together again.
package bulletin

import (
	"crypto/sha256"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

const (
	// MaxPages is what one gateway announces, and what is read of another.
	MaxPages  = 40
	pageBytes = 28 << 10
)

// Digest identifies a Notice.
type Digest [sha256.Size]byte

// Notice is a list, and the intermediates that lead from its issuer to a root.
type Notice struct {
	_     struct{} `cbor:",toarray"`
	List  []byte
	Chain [][]byte
}

// page has its notice's digest, since the pages of an old and a new layout may be held at one time.
type page struct {
	_      struct{} `cbor:",toarray"`
	Digest []byte
	Last   bool
	Part   []byte
}

// Empty takes the place of a page that is no longer needed.
var Empty = encode(page{})

func encode[T Notice | page](value T) []byte {
	encoded, _ := cbor.Marshal(value) // they hold nothing that CBOR cannot express
	return encoded
}

// Pages returns the notice's digest, and its pages.
func (n Notice) Pages() (Digest, [][]byte) {
	whole := encode(n)
	digest, parts := Digest(sha256.Sum256(whole)), slices.Collect(slices.Chunk(whole, pageBytes))
	for i, part := range parts {
		parts[i] = encode(page{Digest: digest[:], Last: i == len(parts)-1, Part: part})
	}
	return digest, parts
}

// Read returns the notices that a gateway's pages hold whole.
func Read(bodies [][]byte) map[Digest]Notice {
	notices := map[Digest]Notice{}
	var whole, digest []byte
	for _, body := range bodies {
		var p page
		if cbor.Unmarshal(body, &p) != nil || !slices.Equal(p.Digest, digest) {
			whole, digest = nil, p.Digest
		}
		if whole = append(whole, p.Part...); !p.Last {
			continue
		}
		var n Notice
		if sum := sha256.Sum256(whole); slices.Equal(sum[:], digest) && cbor.Unmarshal(whole, &n) == nil {
			notices[sum] = n
		}
		whole = nil
	}
	return notices
}

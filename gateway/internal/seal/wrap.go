package seal

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// announcement is one key on a page, wrapped for some of its members.
type announcement struct {
	_         struct{} `cbor:",toarray"`
	Group     netip.Addr
	Serial    uint32
	ExpiresMS int64
	Wraps     []wrap
}

type wrap struct {
	_      struct{} `cbor:",toarray"`
	Member ibfproto.GatewayID
	Key    []byte
}

// wrapper returns the cipher for one key and one member. It seals nothing else, so its nonce can be fixed.
func (a *announcement) wrapper(secret []byte, origin, member ibfproto.GatewayID) cipher.AEAD {
	from, to := origin.Bytes(), member.Bytes()
	info := binary.BigEndian.AppendUint32(slices.Concat([]byte("ibfgw v1 stream key"), from[:], to[:]), a.Serial)
	key, _ := hkdf.Key(sha256.New, secret, nil, string(info), keyLen) // only an output of thousands of bytes fails
	return newAEAD(key)
}

func (a *announcement) context() []byte {
	return binary.BigEndian.AppendUint64(a.Group.AsSlice(), uint64(a.ExpiresMS))
}

func (a *announcement) wrap(key, secret []byte, origin, member ibfproto.GatewayID) wrap {
	return wrap{Member: member, Key: a.wrapper(secret, origin, member).Seal(nil, make([]byte, nonceLen), key, a.context())}
}

// unwrap returns nil unless the announcement has the key for this run of the member.
func (a *announcement) unwrap(secret []byte, origin, member ibfproto.GatewayID) []byte {
	for _, w := range a.Wraps {
		if w.Member != member || len(w.Key) != keyLen+tagLen {
			continue
		}
		if key, err := a.wrapper(secret, origin, member).Open(nil, make([]byte, nonceLen), w.Key, a.context()); err == nil {
			return key
		}
	}
	return nil
}

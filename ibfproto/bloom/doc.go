// Package bloom implements Bloom filters small enough to travel in a packet header.
//
// It follows Rothenberg, Macapuna, Magalhães, Verdi and Wiesmaier, "In-packet Bloom
// filters: Design and networking applications". As there, m is a filter's size in bits,
// k the number of bits that an element sets, n the number of elements, d the number of
// candidates and r the number of regions.
//
// Naming an element is apart from storing it. These turn an element into a footprint,
// a [Sparse] list of positions, which can be computed once and kept:
//
//   - [Hasher], by double hashing or hash segmentation, where there is no adversary;
//   - [Binding], by a keyed function tied to a flow or a payload, with keys from [Secrets]
//     if they should expire.
//
// These hold footprints:
//
//   - [Filter], the plain filter, which also serves as an element's dense footprint;
//   - [Deletable], which spends r bits so that most elements can be removed;
//   - [Counting], which spends half of its bits for the same end.
//
// [Tags] give each element d footprints, and [Best] picks the best of the d filters that result.
// [APriori], [Exact], [BestOf], [Deletability], [OptimalK] and [MaxFill] size a filter beforehand.
//
// A filter is a view of bytes that the caller may own, so a packet's filter is tested
// where it lies. Drawing a footprint, inserting, testing and deleting never allocate.
// Sizes that make no sense are the caller's bug, and panic; check those that come from a packet.
package bloom

// Package enroute drops false sensor reports on their way to the sink, with a 64-bit Bloom filter.
//
// It is the statistical en-route filtering of Ye, Luo, Lu and Zhang, which section 2.2 of
// "In-packet Bloom filters" describes. The sink holds a [Pool] of keys in partitions, and each
// [Node] holds some keys of one partition. A [Report] needs endorsements from several partitions,
// so whoever captures one node must forge the rest. A node on the way that happens to hold a key
// that the report names can tell, and the sink checks them all.
//
// A true report stays valid for ever: put a time in the event, and let the sink refuse old ones.
package enroute

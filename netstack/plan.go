package netstack

import (
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// trees are a flow's two numbered trees and its plain one. Any may be nil.
type trees [3]*ibfproto.Tree

const secondTree, plainTree = 1, 2

// wish is what the routes say of a flow.
type wish struct {
	trees
	protected bool
}

func (r *Routes) wishFor(flow ibfproto.Flow) (w wish) {
	if r.Protect != nil {
		if p := r.Protect(flow); p != nil {
			return wish{trees{p.First, p.Second, p.Plain}, true}
		}
	}
	if r.Tree != nil {
		w.trees[plainTree] = r.Tree(flow)
	}
	return w
}

// plan is some trees, divided into shares. All the flows with those trees have the same one, which is immutable.
type plan struct {
	wish
	shares []share
	err    error
	layout uint64 // the fingerprint of its protection

	users int // the cache's lock guards it
}

type share struct {
	*ibfproto.Share
	tree int
}

// newPlan keeps what it can of a former one, which may be nil.
func newPlan(encoder ibfproto.Encoder, w wish, former *plan) *plan {
	p := &plan{wish: w}
	if w.protected {
		p.layout = w.protection().fingerprint()
	}
	for i, tree := range w.trees {
		if tree == nil {
			continue
		}
		encoder.Numbered = w.protected && i != plainTree || !w.protected && encoder.Numbered
		shares, err := encoder.Divide(tree, former.sharesOf(i))
		if err != nil {
			return &plan{wish: w, err: err}
		}
		for _, s := range shares {
			p.shares = append(p.shares, share{s, i})
		}
	}
	return p
}

func (p *plan) sharesOf(tree int) (shares []*ibfproto.Share) {
	if p == nil {
		return nil
	}
	for _, s := range p.shares {
		if s.tree == tree {
			shares = append(shares, s.Share)
		}
	}
	return shares
}

// sameShims reports whether shims for one plan serve the other.
func (p *plan) sameShims(other *plan) bool {
	return p.err == nil && other.err == nil && slices.Equal(p.shares, other.shares)
}

func (w wish) protection() *Protection {
	if !w.protected {
		return nil
	}
	return &Protection{First: w.trees[0], Second: w.trees[secondTree], Plain: w.trees[plainTree]}
}

// size estimates the memory of the trees, and of the shares' copies of them.
func (p *plan) size() int {
	const planSize, shareSize, nodeSize = 256, 192, 192
	size := planSize + shareSize*len(p.shares)
	for _, tree := range p.trees {
		if tree != nil {
			size += nodeSize * len(tree.Nodes)
		}
	}
	return size
}

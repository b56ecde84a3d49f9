package yamlconf

import (
	"errors"

	"github.com/goccy/go-yaml/ast"
)

// aliases learns what each alias stands for, as a visitor of the document. An anchor counts from
// the end of its value, so nothing can hold itself.
type aliases struct {
	anchors map[string]ast.Node
	targets map[*ast.AliasNode]ast.Node
}

func findAliases(root ast.Node) aliases {
	a := aliases{map[string]ast.Node{}, map[*ast.AliasNode]ast.Node{}}
	ast.Walk(a, root)
	return a
}

func (a aliases) Visit(node ast.Node) ast.Visitor {
	switch n := node.(type) {
	case *ast.AnchorNode:
		ast.Walk(a, n.Value)
		a.anchors[n.Name.GetToken().Value] = a.follow(n.Value)
		return nil
	case *ast.AliasNode:
		if target, known := a.anchors[n.Value.GetToken().Value]; known {
			a.targets[n] = target
		}
	}
	return a
}

// follow looks through anchors, tags and the aliases that have a target.
func (a aliases) follow(node ast.Node) ast.Node {
	switch n := node.(type) {
	case *ast.AnchorNode:
		return a.follow(n.Value)
	case *ast.TagNode:
		return a.follow(n.Value)
	case *ast.AliasNode:
		if target, known := a.targets[n]; known {
			return target
		}
	}
	return node
}

// pairs appends a mapping's own pairs, and then those that its merge key brings: of several with
// one key, the first counts.
func (d *decoder) pairs(all []*ast.MappingValueNode, mapping *ast.MappingNode, key string) ([]*ast.MappingValueNode, error) {
	var merged []ast.Node
	for _, pair := range mapping.Values {
		if err := d.spend(pair, key, 0); err != nil {
			return nil, err
		}
		if !pair.Key.IsMergeKey() {
			all = append(all, pair)
		} else if list, ok := d.aliases.follow(pair.Value).(*ast.SequenceNode); ok {
			merged = list.Values
		} else {
			merged = []ast.Node{pair.Value}
		}
	}
	for _, node := range merged {
		target, err := d.follow(node, key)
		if err != nil {
			return nil, err
		}
		other, ok := target.(*ast.MappingNode)
		if !ok {
			return nil, d.fail(node, key, errors.New("the merge key << needs keys with values; give it an alias of such, like *defaults, or a list of them"))
		}
		if all, err = d.pairs(all, other, key); err != nil {
			return nil, err
		}
	}
	return all, nil
}

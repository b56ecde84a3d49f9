package yamlconf

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/goccy/go-yaml/ast"
)

// maxValues bounds what aliases can multiply a small file into.
const maxValues = 100_000

type decoder struct {
	*Source
	anchors   map[string]ast.Node
	lookupEnv func(string) (string, bool)
	values    int
}

func (d *decoder) fail(node ast.Node, key string, err error) error {
	return &Error{File: d.File, Line: lineOf(node), Key: key, Err: err}
}

func (d *decoder) decode(node ast.Node, key string, into reflect.Value) error {
	node, err := d.follow(node, key)
	if err != nil || node == nil || node.Type() == ast.NullType {
		return err // a key with no value is as if absent
	}
	if d.values++; d.values > maxValues {
		return d.fail(node, key, errors.New("the file holds far more values than any config; is it the right file?"))
	}
	if key != "" {
		d.lines[key] = lineOf(node)
	}
	if into.Kind() == reflect.Pointer {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	switch {
	case isScalar(into.Type()):
		return d.decodeScalar(node, key, into)
	case into.Kind() == reflect.Slice:
		return d.decodeList(node, key, into)
	}
	return d.decodeStruct(node, key, into)
}

// follow looks through anchors, aliases and tags.
func (d *decoder) follow(node ast.Node, key string) (ast.Node, error) {
	switch n := node.(type) {
	case *ast.AnchorNode:
		value, err := d.follow(n.Value, key)
		d.anchors[n.Name.GetToken().Value] = value
		return value, err
	case *ast.AliasNode:
		if value, known := d.anchors[n.Value.GetToken().Value]; known {
			return value, nil
		}
		return nil, d.fail(node, key, errors.New("the alias has no anchor above it; quote a value that begins with *"))
	case *ast.TagNode:
		return d.follow(n.Value, key)
	}
	return node, nil
}

func (d *decoder) decodeList(node ast.Node, key string, into reflect.Value) error {
	items := []ast.Node{node}
	if list, ok := node.(*ast.SequenceNode); ok {
		items = list.Values
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		if err := d.decode(item, itemKey, into.Index(i)); err != nil {
			return err
		}
		if !d.Has(itemKey) {
			return d.fail(node, itemKey, errors.New("the item is empty; fill it in or remove it"))
		}
	}
	return nil
}

func (d *decoder) decodeStruct(node ast.Node, key string, into reflect.Value) error {
	var names []string
	for field := range into.Type().Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if _, scalar := node.(ast.ScalarNode); scalar && option == "short" {
			return d.decode(node, join(key, name), into.FieldByIndex(field.Index))
		}
		names = append(names, name)
	}
	mapping, ok := node.(*ast.MappingNode)
	if !ok {
		return d.fail(node, key, fmt.Errorf("this needs keys with values, such as '%s: ...', with a space after the colon", names[0]))
	}
	for _, pair := range mapping.Values {
		name := pair.Key.GetToken().Value
		i := slices.Index(names, name)
		if i < 0 || name == "" {
			return d.fail(pair.Key, key, unknownKey(name, names))
		}
		decode := d.decode
		if into.Type().Field(i).Tag.Get("can") == "off" {
			decode = d.decodeSwitchable
		}
		if err := decode(pair.Value, join(key, name), into.Field(i)); err != nil {
			return err
		}
	}
	return nil
}

func join(key, name string) string { return strings.TrimPrefix(key+"."+name, ".") }

func unknownKey(name string, known []string) error {
	known = slices.DeleteFunc(known, func(name string) bool { return name == "" })
	return fmt.Errorf("unknown key %.60q; did you mean %q?", name, Nearest(name, known))
}

// Nearest returns the choice that is most like the word.
func Nearest[T ~string](word string, choices []T) T {
	word = strings.ToLower(word[:min(len(word), 60)])
	distance := func(choice T) int {
		// "certificate" is far from "cert" by edits alone.
		if len(word) > 2 && len(choice) > 2 && (strings.HasPrefix(word, string(choice)) || strings.HasPrefix(string(choice), word)) {
			return min(levenshtein.ComputeDistance(word, string(choice)), 2)
		}
		return levenshtein.ComputeDistance(word, string(choice))
	}
	return slices.MinFunc(choices, func(a, b T) int { return distance(a) - distance(b) })
}

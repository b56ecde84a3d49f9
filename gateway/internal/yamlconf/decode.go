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

// These bound what aliases, merge keys and variables can multiply a small file into.
const (
	maxSteps    = 200_000
	maxTextLen  = 2 << 20
	maxValueLen = 4096 // the longest path that Linux opens
)

type decoder struct {
	*Source
	aliases        aliases
	lookupEnv      func(string) (string, bool)
	steps, textLen int
}

// spend accounts for one step of work, on so much text.
func (d *decoder) spend(node ast.Node, key string, textLen int) error {
	if d.steps, d.textLen = d.steps+1, d.textLen+textLen; d.steps > maxSteps || d.textLen > maxTextLen {
		return d.fail(node, key, errors.New("aliases or variables make the file far larger than any config; write the values out"))
	}
	return nil
}

func (d *decoder) fail(node ast.Node, key string, err error) error {
	return &Error{File: d.File, Line: lineOf(node), Key: key, Err: err}
}

func (d *decoder) decode(node ast.Node, key string, into reflect.Value) error {
	node, err := d.follow(node, key)
	if err != nil || node == nil || node.Type() == ast.NullType {
		return err // a key with no value is as if absent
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
	target := d.aliases.follow(node)
	if _, unknown := target.(*ast.AliasNode); unknown {
		return nil, d.fail(target, key, errors.New("the alias has no anchor above it; quote a value that begins with *"))
	}
	return target, d.spend(node, key, 0)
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
	pairs, err := d.pairs(nil, mapping, key)
	if err != nil {
		return err
	}
	given := make([]bool, len(names))
	for _, pair := range pairs {
		name := pair.Key.GetToken().Value
		i := slices.Index(names, name)
		if i < 0 || name == "" {
			return d.fail(pair.Key, key, unknownKey(pair, names))
		}
		if given[i] {
			continue
		}
		given[i] = true
		decode := d.decode
		switch into.Type().Field(i).Tag.Get("can") {
		case "off":
			decode = d.decodeSwitchable
		case "empty": // a list for which no value must not mean the default
			into.Field(i).Set(reflect.MakeSlice(into.Field(i).Type(), 0, 0))
		}
		if err := decode(pair.Value, join(key, name), into.Field(i)); err != nil {
			return err
		}
	}
	return nil
}

func join(key, name string) string { return strings.TrimPrefix(key+"."+name, ".") }

func unknownKey(pair *ast.MappingValueNode, known []string) error {
	name := pair.Key.GetToken().Value
	nearest := Nearest(name, slices.DeleteFunc(known, func(name string) bool { return name == "" }))
	if pair.Value.Type() == ast.AnchorType {
		return fmt.Errorf("unknown key %.60q; did you mean %q? An anchor for aliases or the merge key << goes on the first entry that uses it", name, nearest)
	}
	return fmt.Errorf("unknown key %.60q; did you mean %q?", name, nearest)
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

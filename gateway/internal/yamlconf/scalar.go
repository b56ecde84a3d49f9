package yamlconf

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/goccy/go-yaml/ast"
)

func isScalar(t reflect.Type) bool {
	return t.Kind() != reflect.Slice && (t.Kind() != reflect.Struct || t.PkgPath() == "net/netip")
}

func (d *decoder) decodeScalar(node ast.Node, key string, into reflect.Value) error {
	if literal, ok := node.(*ast.LiteralNode); ok {
		node = literal.Value
	}
	if _, ok := node.(ast.ScalarNode); !ok {
		return d.fail(node, key, errors.New("this needs a single value; put it in quotes if it holds brackets or ends in a colon"))
	}
	written := node.GetToken().Value
	text, err := d.expand(written)
	if err := d.spend(node, key, max(len(written), len(text))); err != nil {
		return err
	}
	if text = strings.TrimSpace(text); err == nil {
		err = setScalar(into, text)
	}
	if err != nil {
		return d.fail(node, key, err)
	}
	return nil
}

// Off is what "off" reads as, for a time whose field has the tag can:"off". "on" is as if the key were absent.
const Off = -1

// decodeSwitchable decodes such a field.
func (d *decoder) decodeSwitchable(node ast.Node, key string, into reflect.Value) error {
	var word string
	if err := d.decode(node, key, reflect.ValueOf(&word).Elem()); err != nil || !d.Has(key) {
		return err
	}
	switch on, err := parseBool(word); {
	case err == nil && on:
		delete(d.lines, key)
	case err == nil:
		into.SetInt(Off)
	default:
		if err := setScalar(into, word); err != nil || into.Int() <= 0 {
			return d.fail(node, key, fmt.Errorf("%.80q is not valid; write a time with its unit, such as 200ms, or off", word))
		}
	}
	return nil
}

var variable = regexp.MustCompile(`\$?\$\{([^}:]*)(:-[^}]*)?\}`)

// expand substitutes variables into one value, so that they cannot change the file's structure.
// $${NAME} stands for the text ${NAME}.
func (d *decoder) expand(text string) (expanded string, err error) {
	length := len(text)
	expanded = variable.ReplaceAllStringFunc(text, func(reference string) string {
		if strings.HasPrefix(reference, "$$") {
			return reference[1:]
		}
		match := variable.FindStringSubmatch(reference)
		value, set := d.lookupEnv(match[1])
		if !set && match[2] == "" {
			err = fmt.Errorf("the variable %.60q is not set; set it, or give a default as in ${NAME:-default}", match[1])
		}
		if length += len(value); length > maxValueLen {
			return ""
		}
		return cmp.Or(value, strings.TrimPrefix(match[2], ":-"))
	})
	if length > maxValueLen {
		err = fmt.Errorf("%.40q... is longer than %d bytes; look for a quote that is not closed, or a line that is indented too far", text, maxValueLen)
	}
	return expanded, err
}

func setScalar(into reflect.Value, text string) error {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune("\ufffd“”‘’„", r) }) {
		return fmt.Errorf("%.80q holds a curly quote, or a character that is invisible or not UTF-8; type it again in a plain text editor", text)
	}
	var (
		err     error
		example string
	)
	switch target := into.Addr().Interface().(type) {
	case *time.Duration:
		*target, err = time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		example = "a time with its unit, such as 500ms, 30s or 5m"
	case *netip.Prefix:
		*target, err = ParsePrefix(text)
		example = "an address or a prefix, such as 239.1.2.3 or 239.0.0.0/8"
	case *netip.Addr:
		*target, err = netip.ParseAddr(text)
		example = "an IP address"
	case *netip.AddrPort:
		*target, err = netip.ParseAddrPort(text)
		example = `an address and a port, such as "239.1.2.3:5000" or "[ff05::1]:5000"`
	case *int:
		*target, err = strconv.Atoi(text)
		example = "a whole number"
	case *float64:
		*target, err = parseFraction(text)
		example = "a number, such as 0.001 or 1/256"
	case *bool:
		*target, err = parseBool(text)
		example = "true or false"
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	default:
		into.SetString(text)
	}
	if err != nil {
		return fmt.Errorf("%.80q is not valid; write %s", text, example)
	}
	return nil
}

// ParsePrefix takes a bare address as a prefix that holds it alone.
func ParsePrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil && address.Zone() == "" {
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	return netip.ParsePrefix(text)
}

func parseFraction(text string) (float64, error) {
	top, bottom, fraction := strings.Cut(strings.ReplaceAll(text, " ", ""), "/")
	value, err := strconv.ParseFloat(top, 64)
	if !fraction || err != nil {
		return value, err
	}
	divisor, err := strconv.ParseFloat(bottom, 64)
	return value / divisor, err
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, strconv.ErrSyntax
}

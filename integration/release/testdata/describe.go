package main

// The tests add this file to cmd/ibfgw of each version, where 'describe TOPIC' then prints facts
// about it, one to a line. So it may use only what every release has, and its names must be unlike any there.

import (
	"fmt"
	"log"
	"os"
	"reflect"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ibfgw/ibfgw/gateway"
)

func init() {
	if os.Args[1] != "describe" {
		return
	}
	switch os.Args[2] {
	case "commands":
		stateCommand(newRootCommand())
	case "config-keys":
		stateKeys("yaml", "config", reflect.TypeFor[gateway.Config]())
	case "json-keys":
		stateKeys("json", "status", reflect.TypeFor[gateway.Status]())
		stateKeys("json", "trace", reflect.TypeFor[gateway.Trace]())
	case "config-values":
		config, err := gateway.LoadConfig(os.Args[3])
		if err != nil {
			log.Fatal(err)
		}
		stateValues("config", reflect.ValueOf(config))
	default:
		log.Fatalf("there are no facts about %q", os.Args[2])
	}
	os.Exit(0)
}

func stateCommand(cmd *cobra.Command) {
	path := cmd.CommandPath()
	fmt.Println(path, "is a command")
	for _, alias := range cmd.Aliases {
		fmt.Println(path, "is also called", alias)
	}
	stateFlag := func(flag *pflag.Flag) {
		name := path + " --" + flag.Name
		fmt.Println(name, "has the type", flag.Value.Type())
		fmt.Printf("%s has the default %q\n", name, flag.DefValue)
		if flag.Shorthand != "" {
			fmt.Println(name, "has the shorthand", flag.Shorthand)
		}
		if flag.NoOptDefVal != "" {
			fmt.Println(name, "alone means", flag.NoOptDefVal)
		}
	}
	cmd.LocalFlags().VisitAll(stateFlag)
	cmd.InheritedFlags().VisitAll(stateFlag)
	for _, child := range cmd.Commands() {
		stateCommand(child)
	}
}

// holdsKeys tells our structs from those that are written as one word, such as an address or a time.
func holdsKeys(t reflect.Type) bool {
	_, isWord := t.MethodByName("MarshalText")
	return t.Kind() == reflect.Struct && !isWord
}

// stateKeys goes by the types, and so sees the keys that a running gateway seldom shows.
func stateKeys(format, path string, t reflect.Type) {
	switch {
	case t.Kind() == reflect.Slice:
		stateKeys(format, path+"[]", t.Elem())
	case t.Kind() == reflect.Map:
		stateKeys(format, path+".*", t.Elem())
	case t.Kind() == reflect.Pointer:
		stateKeys(format, path, t.Elem())
	case holdsKeys(t):
		for field := range t.Fields() {
			stateField(format, path, field)
		}
	default:
		fmt.Println(path, "has the type", t)
	}
}

func stateField(format, path string, field reflect.StructField) {
	name, options, _ := strings.Cut(field.Tag.Get(format), ",")
	switch {
	case field.Anonymous && name == "":
		stateKeys(format, path, field.Type)
	case field.IsExported() && name != "-":
		path += "." + name
		stateKeys(format, path, field.Type)
		if format == "json" && !strings.Contains(options, "omit") {
			fmt.Println(path, "is never left out")
		}
		if format == "yaml" && options == "short" {
			fmt.Println(path, "may stand for the whole item")
		}
	}
}

func stateValues(path string, value reflect.Value) {
	switch {
	case value.Kind() == reflect.Slice:
		fmt.Println(path, "has", value.Len(), "items")
		for i := range value.Len() {
			stateValues(fmt.Sprintf("%s[%d]", path, i), value.Index(i))
		}
	case value.Kind() == reflect.Pointer && !value.IsNil():
		stateValues(path, value.Elem())
	case holdsKeys(value.Type()):
		for field, item := range value.Fields() {
			if field.IsExported() {
				stateValues(path+"."+field.Name, item)
			}
		}
	default:
		fmt.Println(path, "is", value)
	}
}

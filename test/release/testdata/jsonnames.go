// This program prints how the fields of some types are named in JSON. TestJSONNames
// supplies addTypes.
package main

import (
	"cmp"
	"encoding/json"
	"log"
	"os"
	"reflect"
	"slices"
	"strings"
)

var found = map[string]string{}

func add[T any](typeName string) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		name, list, _ := strings.Cut(field.Tag.Get("json"), ",")
		if !field.IsExported() || name == "-" || field.Anonymous && name == "" {
			continue
		}
		place, options := typeName+"."+field.Name, strings.Split(list, ",")
		if found[place] = cmp.Or(name, field.Name); slices.Contains(options, "string") {
			found[place] += ", as a string"
		}
		if !slices.Contains(options, "omitempty") && !slices.Contains(options, "omitzero") {
			found[place+" when empty"] = "present"
		}
	}
}

func main() {
	addTypes()
	if err := json.NewEncoder(os.Stdout).Encode(found); err != nil {
		log.Fatal(err)
	}
}

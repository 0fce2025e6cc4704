// This program describes the release's exported types as they are in one edition. The
// test supplies addTypes, which names them as the release did. So a type that has
// moved, and left an alias behind, is described as before.
package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"reflect"
	"slices"
	"strings"
)

type description struct {
	Members, JSON map[string]string
	// Released gives a type's name in the release by its name here.
	Released map[string]string

	names map[reflect.Type]string
}

func add[T any](d *description, name string) {
	if t := reflect.TypeFor[T](); d.names[t] == "" {
		d.names[t], d.Released[t.PkgPath()+"."+t.Name()] = name, name
	}
}

func (d *description) spell(t reflect.Type) string {
	if t.Name() != "" {
		// A generic type's arguments are spelt with the packages that they are in now.
		name, _, _ := strings.Cut(t.String(), "[")
		return cmp.Or(d.names[t], name)
	}
	return d.spellUnderlying(t)
}

func (d *description) spellUnderlying(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Chan:
		return t.Kind().String() + " of " + d.spell(t.Elem())
	case reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.spell(t.Elem()))
	case reflect.Map:
		return "map[" + d.spell(t.Key()) + "]" + d.spell(t.Elem())
	case reflect.Func:
		var in, out []string
		for parameter := range t.Ins() {
			in = append(in, d.spell(parameter))
		}
		for result := range t.Outs() {
			out = append(out, d.spell(result))
		}
		if t.IsVariadic() {
			in = append(in, "...")
		}
		return "func(" + strings.Join(in, ", ") + ") (" + strings.Join(out, ", ") + ")"
	}
	return t.Kind().String()
}

func (d *description) addMembers(name string, t reflect.Type) {
	d.Members[name] = d.spellUnderlying(t)
	sealed := false
	for _, receiver := range []reflect.Type{t, reflect.PointerTo(t)} {
		for method := range receiver.Methods() {
			if sealed = sealed || !method.IsExported(); method.IsExported() {
				d.Members[d.spell(receiver)+"."+method.Name] = d.spell(method.Type)
			}
		}
	}
	if t.Kind() == reflect.Interface && !sealed {
		d.Members[name+" methods to implement"] = fmt.Sprint(t.NumMethod())
	}
	if t.Kind() != reflect.Struct {
		return
	}
	fields := slices.DeleteFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool { return !f.IsExported() })
	tagged := slices.ContainsFunc(fields, func(f reflect.StructField) bool { return f.Tag.Get("json") != "" })
	for _, field := range fields {
		if d.Members[name+"."+field.Name] = d.spell(field.Type); tagged {
			d.addJSON(name+"."+field.Name, field)
		}
	}
}

func (d *description) addJSON(place string, field reflect.StructField) {
	name, list, _ := strings.Cut(field.Tag.Get("json"), ",")
	if name == "-" || field.Anonymous && name == "" {
		return
	}
	options := strings.Split(list, ",")
	if d.JSON[place] = cmp.Or(name, field.Name); slices.Contains(options, "string") {
		d.JSON[place] += ", as a string"
	}
	if !slices.Contains(options, "omitempty") && !slices.Contains(options, "omitzero") {
		d.JSON[place+" when empty"] = "present"
	}
}

func main() {
	d := &description{Members: map[string]string{}, JSON: map[string]string{}, Released: map[string]string{}, names: map[reflect.Type]string{}}
	addTypes(d)
	for t, name := range d.names {
		d.addMembers(name, t)
	}
	if err := json.NewEncoder(os.Stdout).Encode(d); err != nil {
		log.Fatal(err)
	}
}

package catalog

// The JSON body of a tagged kind of record can grow: a field's name is its tag. A name
// that ends in "?" is safe to ignore. Every other field is required, at any depth, so
// one that its author forgot to mark cannot be overlooked. A reader refuses a record
// with a required field that it does not know, and a writer keeps the ignorable ones.

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

const ignorableSuffix = "?"

// members is a JSON object, with its values as they were written.
type members = map[string]json.RawMessage

// decodeKnown reports whether body is well formed, and has only fields that T has.
func decodeKnown[T any](body []byte, value *T) bool {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	return decoder.Decode(value) == nil && len(bytes.TrimSpace(body[decoder.InputOffset():])) == 0
}

// fieldsOf returns the types of a struct's fields, by their names in JSON.
func fieldsOf(t reflect.Type) map[string]reflect.Type {
	fields := make(map[string]reflect.Type)
	for _, field := range reflect.VisibleFields(t) {
		tag := field.Tag.Get("json")
		name, _, _ := strings.Cut(tag, ",")
		switch {
		case !field.IsExported() || tag == "-":
		case name != "":
			fields[name] = field.Type
		case !field.Anonymous:
			fields[field.Name] = field.Type
		}
	}
	return fields
}

// shapeOf returns the type that decides which fields a value has, or nil if the value
// reads its JSON by itself, as a time does.
func shapeOf(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
		return nil
	}
	return t
}

// membersOf and itemsOf return nothing for JSON of any other form.
func membersOf(data json.RawMessage) (object members) {
	if json.Unmarshal(data, &object) != nil {
		return nil
	}
	return object
}

func itemsOf(data json.RawMessage) (items []json.RawMessage) {
	if json.Unmarshal(data, &items) != nil {
		return nil
	}
	return items
}

// findUnknown adds the fields that t lacks to found, under their JSON pointers. It fails
// if one of them is required.
func findUnknown(t reflect.Type, data json.RawMessage, pointer string, found members) (err error) {
	if t = shapeOf(t); t == nil {
		return nil
	}
	below := func(name string) string {
		return pointer + "/" + strings.NewReplacer("~", "~0", "/", "~1").Replace(name)
	}
	switch t.Kind() {
	case reflect.Struct:
		fields := fieldsOf(t)
		for name, value := range membersOf(data) {
			if field, known := fields[name]; known {
				err = cmp.Or(err, findUnknown(field, value, below(name), found))
			} else if found[below(name)] = value; !strings.HasSuffix(name, ignorableSuffix) {
				return fmt.Errorf("%w: it has the required field %.100q, which this release does not know", ErrFormat, below(name))
			}
		}
	case reflect.Map:
		for key, value := range membersOf(data) {
			err = cmp.Or(err, findUnknown(t.Elem(), value, below(key), found))
		}
	case reflect.Slice, reflect.Array:
		for i, item := range itemsOf(data) {
			err = cmp.Or(err, findUnknown(t.Elem(), item, below(strconv.Itoa(i)), found))
		}
	}
	return err
}

// keepUnknown returns next, which was encoded from a t, with the fields of old that t
// lacks. Those inside a value that is gone go with it. A list's items have no names,
// so an item that was changed counts as a new one.
func keepUnknown(t reflect.Type, old, next json.RawMessage) (json.RawMessage, error) {
	if t = shapeOf(t); t == nil {
		return next, nil
	}
	switch t.Kind() {
	case reflect.Struct:
		return keepInStruct(t, membersOf(old), next)
	case reflect.Map:
		was, is := membersOf(old), membersOf(next)
		for key := range is {
			var err error
			if is[key], err = keepUnknown(t.Elem(), was[key], is[key]); err != nil {
				return nil, err
			}
		}
		if len(is) > 0 {
			return json.Marshal(is)
		}
	case reflect.Slice, reflect.Array:
		return keepInList(t.Elem(), itemsOf(old), next)
	}
	return next, nil
}

func keepInStruct(t reflect.Type, was members, next json.RawMessage) (json.RawMessage, error) {
	is := membersOf(next)
	if len(was) == 0 || is == nil {
		return next, nil
	}
	fields := fieldsOf(t)
	for name, value := range was {
		var err error
		switch field, known := fields[name]; {
		case !known:
			is[name] = value
		case is[name] != nil:
			is[name], err = keepUnknown(field, value, is[name])
		case field.Kind() == reflect.Struct && shapeOf(field) != nil:
			// It was left out for being zero, which a struct that is still there can be.
			if is[name], err = keepUnknown(field, value, []byte("{}")); string(is[name]) == "{}" {
				delete(is, name)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return json.Marshal(is)
}

func keepInList(item reflect.Type, was []json.RawMessage, next json.RawMessage) (json.RawMessage, error) {
	is := itemsOf(next)
	if len(was) == 0 || len(is) == 0 {
		return next, nil
	}
	unmatched := slices.Clone(is)
	for _, old := range was {
		value := reflect.New(item).Interface()
		if err := json.Unmarshal(old, value); err != nil {
			return nil, err
		}
		known, err := json.Marshal(value)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(unmatched, func(other json.RawMessage) bool { return bytes.Equal(other, known) }); i >= 0 {
			is[i], unmatched[i] = old, nil
		}
	}
	return json.Marshal(is)
}

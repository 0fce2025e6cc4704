package strictxml

import (
	"reflect"
	"strings"
)

// shape is what an element may hold, as the Go type that it is decoded into says.
type shape struct {
	children map[string]*shape // nil in an element that holds text
	repeats  bool
	// needsText is set for numbers and flags, which encoding/xml reads as zero if empty.
	needsText bool
	opaque    bool
}

// Opaque is an element whose presence is noted, and whose content is skipped.
type Opaque struct{}

func shapeOf(t reflect.Type) *shape {
	s := &shape{}
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		s.repeats, t = s.repeats || t.Kind() == reflect.Slice, t.Elem()
	}
	switch {
	case t == reflect.TypeFor[Opaque]():
		s.opaque = true
	case t.Kind() == reflect.Struct:
		s.children = map[string]*shape{}
		s.addFields(t)
	default:
		s.needsText = t.Kind() != reflect.String
	}
	return s
}

func (s *shape) addFields(t reflect.Type) {
	for field := range t.Fields() {
		if field.Anonymous {
			s.addFields(field.Type)
			continue
		}
		name, _, _ := strings.Cut(field.Tag.Get("xml"), ",")
		switch outer, inner, nested := strings.Cut(name, ">"); {
		case nested:
			s.children[outer] = &shape{children: map[string]*shape{inner: shapeOf(field.Type)}}
		case name != "":
			s.children[name] = shapeOf(field.Type)
		default:
			s.children[field.Name] = shapeOf(field.Type)
		}
	}
}

// Package jsonbody reads the JSON object in a request's body. It takes the encodings
// that editors and shells save, and refuses whatever encoding/json would misread
// without a word.
package jsonbody

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Fields are the values that a body gave, by their names in lower case.
type Fields map[string]json.RawMessage

// Blank reports whether a field was given as null or as an empty string.
func (f Fields) Blank(name string) bool {
	value := string(f[strings.ToLower(name)])
	return value == "null" || value == `""`
}

// Decode reads one object into a struct. An empty body leaves the struct as it is.
func Decode[T any](body io.Reader, into *T) (Fields, error) {
	text, err := io.ReadAll(transform.NewReader(body, unicode.BOMOverride(transform.Nop)))
	if err != nil || len(bytes.TrimSpace(text)) == 0 {
		return nil, err
	}
	if !utf8.Valid(text) {
		return nil, errors.New("it is not UTF-8; save it as UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return nil, err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("more follows the object")
	}
	return readFields(text)
}

// readFields goes through valid JSON for what would widen a request: a field that
// overrides an earlier one, and a null in a list, which would become the empty prefix.
func readFields(text []byte) (Fields, error) {
	decoder, fields := json.NewDecoder(bytes.NewReader(text)), Fields{}
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') {
		return nil, errors.New("it is not an object")
	}
	for decoder.More() {
		token, err := decoder.Token()
		var value json.RawMessage
		if err == nil {
			err = decoder.Decode(&value)
		}
		if err != nil {
			return nil, err
		}
		written, _ := token.(string)
		name := strings.ToLower(strings.ToUpper(written))
		if fields[name] != nil {
			return nil, fmt.Errorf("the field %q is given twice", written)
		}
		fields[name] = value
		var items []json.RawMessage
		_ = json.Unmarshal(value, &items) // anything but a list has none
		for _, item := range items {
			if string(item) == "null" {
				return nil, fmt.Errorf("the list %q has a null in it", written)
			}
		}
	}
	return fields, nil
}

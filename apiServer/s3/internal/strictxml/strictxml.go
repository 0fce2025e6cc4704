// Package strictxml decodes a request's document, and refuses all that encoding/xml
// would pass over: unknown, misplaced and repeated elements, attributes, and text
// where elements belong. Any of those could be a filter or a condition that was meant
// to narrow a deletion.
package strictxml

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// What a document may cost to decode.
const (
	maxDepth    = 16
	maxElements = 60_000
	maxToken    = 64 << 10
)

// ErrEmpty reports that there is no element at all.
var ErrEmpty = errors.New("there is no document")

// Decode reads a document that has this root element. T must not contain itself.
func Decode[T any](source io.Reader, root string, into *T) error {
	buffered := bufio.NewReader(source)
	start, _ := buffered.Peek(1)
	marked := len(start) == 1 && start[0] >= utf8.RuneSelf // nothing but a byte-order mark can start so
	limited := &io.LimitedReader{R: transform.NewReader(buffered, unicode.BOMOverride(transform.Nop))}
	tokens := &checker{decoder: xml.NewDecoder(limited), source: limited, root: root, rootShape: shapeOf(reflect.TypeFor[T]())}
	tokens.decoder.CharsetReader = func(declared string, text io.Reader) (io.Reader, error) { return inUTF8(declared, marked, text) }

	decoder := xml.NewTokenDecoder(tokens)
	err := decoder.Decode(into)
	if errors.Is(err, io.EOF) {
		return ErrEmpty
	}
	for err == nil {
		_, err = decoder.Token()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// inUTF8 decodes the rest of a document that declares an encoding. A byte-order mark
// overrules that, and so does a declaration of UTF-16 that was read a byte at a time.
func inUTF8(declared string, marked bool, text io.Reader) (io.Reader, error) {
	switch name := strings.ToLower(declared); {
	case marked, name == "utf8", name == "us-ascii", name == "ascii", strings.HasPrefix(name, "utf-16"):
		return text, nil
	case name == "iso-8859-1", name == "latin1", name == "windows-1252", name == "cp1252":
		return charmap.Windows1252.NewDecoder().Reader(text), nil
	}
	return nil, errors.New("save the document as UTF-8")
}

// checker holds a document's tokens to its shape, and to the limits.
type checker struct {
	decoder   *xml.Decoder
	source    *io.LimitedReader
	root      string
	rootShape *shape
	open      []element
	elements  int
}

// element is one that has begun and not ended.
type element struct {
	*shape
	name    string
	seen    []string // those of its children that may not repeat
	hasText bool
}

func (c *checker) Token() (xml.Token, error) {
	c.source.N = maxToken
	token, err := c.decoder.Token()
	if err != nil && c.source.N == 0 {
		return nil, fmt.Errorf("a tag or a text is longer than %d bytes", maxToken)
	}
	switch token := token.(type) {
	case xml.StartElement:
		err = c.begin(token)
	case xml.EndElement:
		err = c.end()
	case xml.CharData:
		err = c.text(bytes.Trim(token, " \t\r\n\uFEFF"))
	case xml.Directive:
		err = errors.New("a document type is not allowed")
	}
	if err != nil {
		return nil, err
	}
	return token, nil
}

func (c *checker) begin(start xml.StartElement) (err error) {
	begun := element{name: start.Name.Local, shape: c.rootShape}
	switch c.elements++; {
	case c.elements > maxElements:
		return fmt.Errorf("there are more than %d elements", maxElements)
	case len(c.open) == maxDepth:
		return fmt.Errorf("elements are nested more than %d deep", maxDepth)
	case len(c.open) > 0:
		if begun.shape, err = c.open[len(c.open)-1].child(begun.name); err != nil {
			return err
		}
	case c.elements > 1 || begun.name != c.root:
		return fmt.Errorf("the document must be one <%s>", c.root)
	}
	for _, attribute := range start.Attr {
		if name := attribute.Name; !isAboutSchema(name) && !begun.opaque {
			return fmt.Errorf("<%s> takes no attributes, and has %.50s", begun.name, name.Local)
		}
	}
	c.open = append(c.open, begun)
	return nil
}

func isAboutSchema(attribute xml.Name) bool {
	return attribute.Space == "xmlns" || attribute.Local == "xmlns" ||
		attribute.Space != "" && slices.Contains([]string{"schemaLocation", "noNamespaceSchemaLocation", "type", "nil", "space", "lang"}, attribute.Local)
}

func (e *element) child(name string) (*shape, error) {
	child := e.children[name]
	switch {
	case e.opaque:
		return e.shape, nil
	case child == nil:
		return nil, fmt.Errorf("<%.50s> does not belong in <%s>, which holds %s", name, e.name, e.holds())
	case slices.Contains(e.seen, name):
		return nil, fmt.Errorf("<%s> has <%s> twice", e.name, name)
	case !child.repeats:
		e.seen = append(e.seen, name)
	}
	return child, nil
}

func (s *shape) holds() string {
	if s.children == nil {
		return "only text"
	}
	return "<" + strings.Join(slices.Sorted(maps.Keys(s.children)), ">, <") + ">"
}

func (c *checker) text(trimmed []byte) error {
	if len(trimmed) == 0 {
		return nil
	}
	if len(c.open) == 0 {
		return fmt.Errorf("there is text outside <%s>: %.50q", c.root, trimmed)
	}
	e := &c.open[len(c.open)-1]
	if e.hasText = true; e.children != nil {
		return fmt.Errorf("the text %.50q does not belong in <%s>, which holds %s", trimmed, e.name, e.holds())
	}
	return nil
}

func (c *checker) end() error {
	e := c.open[len(c.open)-1]
	if c.open = c.open[:len(c.open)-1]; e.needsText && !e.hasText {
		return fmt.Errorf("<%s> is empty; give it a value, or leave it out", e.name)
	}
	return nil
}

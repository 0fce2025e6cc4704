package s3

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"hexad/apiServer/s3/refusal"
)

const (
	namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

	// maxSettingsXML bounds a bucket's or an object's settings, and maxListXML a list
	// of 10,000 parts or 1,000 keys.
	maxSettingsXML = 512 << 10
	maxListXML     = 4 << 20
	maxXMLDepth    = 16
	maxXMLElements = 60_000
	maxXMLToken    = 64 << 10
)

// stray makes an element that a document's type does not name an error, so that a
// misspelt condition cannot widen a deletion. Its field is `xml:",any"`.
type stray struct{}

func (*stray) UnmarshalXML(_ *xml.Decoder, start xml.StartElement) error {
	return fmt.Errorf("the element <%.50s> does not belong here", start.Name.Local)
}

// boundedTokens limits what a document can cost to decode.
type boundedTokens struct {
	decoder         *xml.Decoder
	source          *io.LimitedReader
	depth, elements int
}

func (b *boundedTokens) Token() (xml.Token, error) {
	b.source.N = maxXMLToken
	token, err := b.decoder.Token()
	if err != nil && b.source.N == 0 {
		return nil, fmt.Errorf("a tag or a text is longer than %d bytes", maxXMLToken)
	}
	switch token.(type) {
	case xml.StartElement:
		if b.depth++; b.depth > maxXMLDepth {
			return nil, fmt.Errorf("elements are nested more than %d deep", maxXMLDepth)
		}
		if b.elements++; b.elements > maxXMLElements {
			return nil, fmt.Errorf("there are more than %d elements", maxXMLElements)
		}
	case xml.EndElement:
		b.depth--
	case xml.Directive:
		return nil, errors.New("a document type is not allowed")
	}
	return token, err
}

// decodeXML reads a document that has this root element. It is io.EOF if there is
// no element at all.
func decodeXML[T any](source io.Reader, root string, into *T) error {
	limited := &io.LimitedReader{R: source}
	decoder := xml.NewTokenDecoder(&boundedTokens{decoder: xml.NewDecoder(limited), source: limited})
	for found := false; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			if found {
				return nil
			}
			return io.EOF
		}
		switch token := token.(type) {
		case xml.StartElement:
			if found || token.Name.Local != root {
				err = fmt.Errorf("the document must be one <%s>", root)
			} else {
				found, err = true, decoder.DecodeElement(into, &token)
			}
		case xml.CharData:
			if len(bytes.Trim(token, " \t\r\n\uFEFF")) > 0 {
				err = fmt.Errorf("there is text outside <%s>", root)
			}
		}
		if err != nil {
			return refusal.MalformedXML.Because("the XML is not valid: %.300s", err)
		}
	}
}

// readXML decodes the request's body, and checks its length, digests and signature.
func readXML[T any](c *call, root string, limit int64, into *T) error {
	in, err := c.openBody(c.r.Header)
	if err != nil {
		return err
	}
	return required(readDocument(in, root, limit, into), root)
}

// readDocument is io.EOF if the body is empty.
func readDocument[T any](in *intake, root string, limit int64, into *T) error {
	return in.consume(limit, func(body io.Reader) error { return decodeXML(body, root, into) })
}

func required(err error, root string) error {
	if err == io.EOF { //nolint:errorlint // a wrapped EOF is a broken body
		return refusal.MalformedXML.Because("a <%s> document is needed", root)
	}
	return err
}

func encodeXML(root string, document any) ([]byte, error) {
	start := xml.StartElement{Name: xml.Name{Space: namespace, Local: root}}
	if root == "Error" || root == "PostResponse" {
		start.Name.Space = ""
	}
	var encoded bytes.Buffer
	encoded.WriteString(xml.Header)
	err := xml.NewEncoder(&encoded).EncodeElement(document, start)
	return encoded.Bytes(), err
}

func (c *call) answer(root string, document any) error {
	return c.answerWith(http.StatusOK, root, document)
}

func (c *call) answerWith(status int, root string, document any) error {
	encoded, err := encodeXML(root, document)
	if err == nil {
		c.sendXML(status, encoded)
	}
	return err
}

func (c *call) sendXML(status int, encoded []byte) {
	c.set("Content-Type", "application/xml")
	c.set("Content-Length", strconv.Itoa(len(encoded)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write(encoded) // the client has gone
}

// keyText is a key or a prefix. encoding/xml would replace the characters that XML
// 1.0 lacks, and so name another object. Like Amazon, this writes them as
// references, on which clients ask again with encoding-type=url.
type keyText string

func (k keyText) MarshalXML(encoder *xml.Encoder, start xml.StartElement) error {
	var escaped strings.Builder
	for _, c := range string(k) {
		switch {
		case c == '&':
			escaped.WriteString("&amp;")
		case c == '<':
			escaped.WriteString("&lt;")
		case c == '>':
			escaped.WriteString("&gt;")
		case c < ' ' || c == 0xFFFE || c == 0xFFFF:
			fmt.Fprintf(&escaped, "&#x%x;", c)
		default:
			escaped.WriteRune(c)
		}
	}
	return encoder.EncodeElement(struct {
		Text string `xml:",innerxml"`
	}{escaped.String()}, start)
}

// timestamp is in whole seconds, so that it equals the Last-Modified header.
func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05") + ".000Z" }

func quoted(etag string) string { return `"` + etag + `"` }

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

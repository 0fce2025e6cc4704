package exchange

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

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/internal/strictxml"
	"hexad/apiServer/s3/refusal"
)

const (
	namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

	// MaxSettingsXML bounds a bucket's or an object's settings, and maxListXML a list
	// of 10,000 parts or 1,000 keys.
	MaxSettingsXML = 512 << 10
	MaxListXML     = 4 << 20
)

// DecodeXML reads a document that has this root element. It is strictxml.ErrEmpty if
// there is no element at all.
func DecodeXML[T any](source io.Reader, root string, into *T) error {
	err := strictxml.Decode(source, root, into)
	if err == nil || errors.Is(err, strictxml.ErrEmpty) {
		return err
	}
	return refusal.MalformedXML.Because("the XML is not valid: %.400s", err)
}

// ReadXML decodes the request's body, and checks its length, digests and signature.
func ReadXML[T any](c *Call, root string, limit int64, into *T) error {
	in, err := c.OpenBody(c.R.Header)
	if err != nil {
		return err
	}
	return Required(ReadDocument(in, root, limit, into), root)
}

// ReadDocument is strictxml.ErrEmpty if the body is empty.
func ReadDocument[T any](in *Intake, root string, limit int64, into *T) error {
	return in.consume(limit, func(body io.Reader) error { return DecodeXML(body, root, into) })
}

// Required turns the absence of a document into a refusal.
func Required(err error, root string) error {
	if errors.Is(err, strictxml.ErrEmpty) {
		return refusal.MalformedXML.Because("a <%s> document is needed", root)
	}
	return err
}

// EncodeXML writes a document whose fields are in the order of S3's published model.
func EncodeXML(root string, document any) ([]byte, error) {
	start := xml.StartElement{Name: xml.Name{Space: namespace, Local: root}}
	if root == "Error" || root == "PostResponse" {
		start.Name.Space = ""
	}
	var encoded bytes.Buffer
	encoded.WriteString(xml.Header)
	err := xml.NewEncoder(&encoded).EncodeElement(document, start)
	// Clients that cut an ETag out of the text by hand know only Amazon's way to write a quote.
	return bytes.ReplaceAll(encoded.Bytes(), []byte("&#34;"), []byte("&quot;")), err
}

// Answer answers with 200 and a document.
func (c *Call) Answer(root string, document any) error {
	return c.AnswerWith(http.StatusOK, root, document)
}

// AnswerWith answers with a status and a document.
func (c *Call) AnswerWith(status int, root string, document any) error {
	encoded, err := EncodeXML(root, document)
	if err == nil {
		c.sendXML(status, encoded)
	}
	return err
}

func (c *Call) sendXML(status int, encoded []byte) {
	c.Set("Content-Type", "application/xml")
	c.Set("Content-Length", strconv.Itoa(len(encoded)))
	c.W.WriteHeader(status)
	_, _ = c.W.Write(encoded) // the client has gone
}

// KeyText is a key or a prefix. encoding/xml would replace the characters that XML
// 1.0 lacks, and so name another object. Like Amazon, this writes them as
// references, on which clients ask again with encoding-type=url.
type KeyText string

func (k KeyText) MarshalXML(encoder *xml.Encoder, start xml.StartElement) error {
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

// Timestamp is in whole seconds, so that it equals the Last-Modified header.
func Timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05") + ".000Z" }

// Quoted is a stored ETag as it goes into a header or an element.
func Quoted(etag string) string { return `"` + conditional.S3ETag(etag) + `"` }

// Unquoted is an ETag that a client sent, as it is stored.
func Unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

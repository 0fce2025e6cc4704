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

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/internal/strictxml"
	"hexad/apiServer/s3/refusal"
)

const (
	namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

	// maxSettingsXML bounds a bucket's or an object's settings, and maxListXML a list
	// of 10,000 parts or 1,000 keys.
	maxSettingsXML = 512 << 10
	maxListXML     = 4 << 20
)

// decodeXML reads a document that has this root element. It is strictxml.ErrEmpty if
// there is no element at all.
func decodeXML[T any](source io.Reader, root string, into *T) error {
	err := strictxml.Decode(source, root, into)
	if err == nil || errors.Is(err, strictxml.ErrEmpty) {
		return err
	}
	return refusal.MalformedXML.Because("the XML is not valid: %.400s", err)
}

// readXML decodes the request's body, and checks its length, digests and signature.
func readXML[T any](c *call, root string, limit int64, into *T) error {
	in, err := c.openBody(c.r.Header)
	if err != nil {
		return err
	}
	return required(readDocument(in, root, limit, into), root)
}

// readDocument is strictxml.ErrEmpty if the body is empty.
func readDocument[T any](in *intake, root string, limit int64, into *T) error {
	return in.consume(limit, func(body io.Reader) error { return decodeXML(body, root, into) })
}

func required(err error, root string) error {
	if errors.Is(err, strictxml.ErrEmpty) {
		return refusal.MalformedXML.Because("a <%s> document is needed", root)
	}
	return err
}

// encodeXML writes a document whose fields are in the order of S3's published model.
func encodeXML(root string, document any) ([]byte, error) {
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

// quoted is a stored ETag as it goes into a header or an element.
func quoted(etag string) string { return `"` + conditional.S3ETag(etag) + `"` }

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

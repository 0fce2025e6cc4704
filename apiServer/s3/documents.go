package s3

import (
	"encoding/xml"
	"fmt"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

// document is a bucket's setting that is kept as the XML that describes it.
type document string

const (
	corsDocument      document = "s3:cors"
	lifecycleDocument document = "s3:lifecycle"
	tagsDocument      document = "s3:tags"
)

func setDocument(rules *object.Rules, key, text string) {
	if text == "" {
		delete(rules.Documents, key)
		return
	}
	if rules.Documents == nil {
		rules.Documents = map[string]string{}
	}
	rules.Documents[key] = text
}

// loadDocument returns the request's bucket and one of its documents.
func loadDocument[T any](c *call, d document) (b *bucket.Bucket, value T, err error) {
	if b, err = c.bucket(); err != nil {
		return nil, value, err
	}
	switch text := b.Documents[string(d)]; {
	case text != "":
		if err := xml.Unmarshal([]byte(text), &value); err != nil {
			return nil, value, fmt.Errorf("the stored document %s of %q: %w", d, b.Name, err)
		}
		return b, value, nil
	case d == corsDocument:
		return nil, value, refusal.NoSuchCORSConfiguration.Because("the bucket has no CORS rules")
	case d == lifecycleDocument:
		return nil, value, refusal.NoSuchLifecycleConfiguration.Because("the bucket has no lifecycle rules")
	}
	return nil, value, refusal.NoSuchTagSet.Because("the bucket has no tags")
}

// getDocument is the operation that answers with a document.
func getDocument[T any](d document, root string) func(*call) error {
	return func(c *call) error {
		_, value, err := loadDocument[T](c, d)
		if err != nil {
			return err
		}
		return c.answer(root, value)
	}
}

func (d document) put(c *call, root string, value any) error {
	encoded, err := encodeXML(root, value)
	if err != nil {
		return err
	}
	return c.change(func(rules *object.Rules) { setDocument(rules, string(d), string(encoded)) })
}

func (d document) remove(c *call) error {
	if err := c.change(func(rules *object.Rules) { setDocument(rules, string(d), "") }); err != nil {
		return err
	}
	return c.noContent()
}

func (c *call) change(change func(*object.Rules)) error {
	return c.buckets.Change(c.ctx, c.bucketName, change)
}

package settings

import (
	"encoding/xml"
	"fmt"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/cors"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/internal/lifecycle"
	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

func (s *Service) PutCORS(c *admission.Request) error {
	var configuration cors.Configuration
	if err := exchange.ReadXML(c.Call, "CORSConfiguration", cors.MaxXML, &configuration); err != nil {
		return err
	}
	if err := configuration.Check(); err != nil {
		return err
	}
	return s.putDocument(c, corsDocument, "CORSConfiguration", configuration)
}

// document is a bucket's setting that is kept as the XML that describes it.
type document string

const (
	corsDocument      document = cors.Document
	lifecycleDocument document = lifecycle.Document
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
func loadDocument[T any](c *admission.Request, d document) (b *bucket.Bucket, value T, err error) {
	if b, err = c.Bucket(); err != nil {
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

func answerDocument[T any](c *admission.Request, d document, root string) error {
	_, value, err := loadDocument[T](c, d)
	if err != nil {
		return err
	}
	return c.Answer(root, value)
}

func (s *Service) GetCORS(c *admission.Request) error {
	return answerDocument[cors.Configuration](c, corsDocument, "CORSConfiguration")
}

func (s *Service) GetBucketTags(c *admission.Request) error {
	return answerDocument[metadata.Tagging](c, tagsDocument, "Tagging")
}

func (s *Service) putDocument(c *admission.Request, d document, root string, value any) error {
	encoded, err := exchange.EncodeXML(root, value)
	if err != nil {
		return err
	}
	return s.change(c, func(rules *object.Rules) { setDocument(rules, string(d), string(encoded)) })
}

func (s *Service) DeleteCORS(c *admission.Request) error { return s.removeDocument(c, corsDocument) }

func (s *Service) DeleteBucketTags(c *admission.Request) error {
	return s.removeDocument(c, tagsDocument)
}

func (s *Service) removeDocument(c *admission.Request, d document) error {
	if err := s.change(c, func(rules *object.Rules) { setDocument(rules, string(d), "") }); err != nil {
		return err
	}
	return c.NoContent()
}

func (s *Service) change(c *admission.Request, change func(*object.Rules)) error {
	return s.Buckets.Change(c.Ctx, c.BucketName, change)
}

func (s *Service) PutBucketTags(c *admission.Request) error {
	document, _, err := metadata.ReadTags(c.Call, metadata.MaxBucketTags)
	if err != nil {
		return err
	}
	if err := s.putDocument(c, tagsDocument, "Tagging", document); err != nil {
		return err
	}
	return c.NoContent()
}

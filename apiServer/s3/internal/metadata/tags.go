package metadata

import (
	"unicode/utf8"

	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
)

const (
	MaxObjectTags = 10
	MaxBucketTags = 50
	// These count characters.
	maxTagKey   = 128
	maxTagValue = 256
)

// Tag is a tag as XML carries it.
type Tag struct {
	Key, Value string
}

// Tagging is the document of a bucket's or an object's tags.
type Tagging struct{ TagSet *tagSet }

type tagSet struct{ Tag []Tag }

// TaggingOf returns the document that has these tags.
func TaggingOf(tags []Tag) Tagging { return Tagging{&tagSet{tags}} }

// Pairs is TagMap for a document.
func (t Tagging) Pairs(most int) (map[string]string, error) {
	if t.TagSet == nil {
		return nil, refusal.MalformedXML.Because("<Tagging> needs a <TagSet>, which may be empty")
	}
	return TagMap(t.TagSet.Tag, most)
}

// TagMap checks tags, of which there may be at most so many, and returns them by key.
func TagMap(tags []Tag, most int) (map[string]string, error) {
	if len(tags) == 0 {
		return nil, nil
	}
	if len(tags) > most {
		return nil, refusal.InvalidTag.Because("there are %d tags, and at most %d are allowed", len(tags), most)
	}
	fits := func(text string, most int) bool {
		return utf8.ValidString(text) && utf8.RuneCountInString(text) <= most && !exchange.HasControl(text)
	}
	pairs := make(map[string]string, len(tags))
	for _, t := range tags {
		if t.Key == "" || !fits(t.Key, maxTagKey) || !fits(t.Value, maxTagValue) {
			return nil, refusal.InvalidTag.Because("a tag's key is 1 to %d printable characters, and its value up to %d", maxTagKey, maxTagValue)
		}
		if _, repeated := pairs[t.Key]; repeated {
			return nil, refusal.InvalidTag.Because("the tag %q is given twice", t.Key)
		}
		pairs[t.Key] = t.Value
	}
	return pairs, nil
}

func parseTagHeader(text string) (map[string]string, error) {
	if text == "" {
		return nil, nil
	}
	query, err := exchange.ParseQuery(text)
	if err != nil {
		return nil, refusal.InvalidArgument.Because("X-Amz-Tagging must be encoded like a query: %v", err)
	}
	var tags []Tag
	for key, values := range query {
		for _, value := range values {
			tags = append(tags, Tag{Key: key, Value: value})
		}
	}
	return TagMap(tags, MaxObjectTags)
}

// ReadTags reads a Tagging from the request's body.
func ReadTags(c *exchange.Call, most int) (document Tagging, pairs map[string]string, err error) {
	if err := exchange.ReadXML(c, "Tagging", exchange.MaxSettingsXML, &document); err != nil {
		return document, nil, err
	}
	pairs, err = document.Pairs(most)
	return document, pairs, err
}

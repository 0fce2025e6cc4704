package s3

import (
	"errors"
	"maps"
	"slices"
	"unicode/utf8"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	maxObjectTags = 10
	maxBucketTags = 50
	// These count characters.
	maxTagKey   = 128
	maxTagValue = 256
)

type tag struct {
	Key, Value string
}

type tagging struct{ TagSet *tagSet }

type tagSet struct{ Tag []tag }

func taggingOf(tags []tag) tagging { return tagging{&tagSet{tags}} }

func (t tagging) pairs(most int) (map[string]string, error) {
	if t.TagSet == nil {
		return nil, refusal.MalformedXML.Because("<Tagging> needs a <TagSet>, which may be empty")
	}
	return tagMap(t.TagSet.Tag, most)
}

func tagMap(tags []tag, most int) (map[string]string, error) {
	if len(tags) == 0 {
		return nil, nil
	}
	if len(tags) > most {
		return nil, refusal.InvalidTag.Because("there are %d tags, and at most %d are allowed", len(tags), most)
	}
	fits := func(text string, most int) bool {
		return utf8.ValidString(text) && utf8.RuneCountInString(text) <= most && !hasControl(text)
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
	query, err := parseQuery(text)
	if err != nil {
		return nil, refusal.InvalidArgument.Because("X-Amz-Tagging must be encoded like a query: %v", err)
	}
	var tags []tag
	for key, values := range query {
		for _, value := range values {
			tags = append(tags, tag{Key: key, Value: value})
		}
	}
	return tagMap(tags, maxObjectTags)
}

func (c *call) readTags(most int) (document tagging, pairs map[string]string, err error) {
	if err := readXML(c, "Tagging", maxSettingsXML, &document); err != nil {
		return document, nil, err
	}
	pairs, err = document.pairs(most)
	return document, pairs, err
}

// visibleTags returns a version's tags, unless the caller may read only its bytes.
func (c *call) visibleTags(version *catalog.Version) (map[string]string, error) {
	if len(version.Tags) == 0 {
		return nil, nil
	}
	if allowed, err := c.may(access.DescribeObject, version.Name); !allowed {
		return nil, err
	}
	return version.Tags, nil
}

func (c *call) getTags() error {
	version, err := c.stat()
	if err != nil {
		return err
	}
	var tags []tag
	for _, key := range slices.Sorted(maps.Keys(version.Tags)) {
		tags = append(tags, tag{Key: key, Value: version.Tags[key]})
	}
	c.setVersionID(&version)
	return c.answer("Tagging", taggingOf(tags))
}

func (c *call) putTags() error {
	_, pairs, err := c.readTags(maxObjectTags)
	if err != nil {
		return err
	}
	return c.setTags(pairs)
}

func (c *call) deleteTags() error {
	if err := c.setTags(nil); err != nil {
		return err
	}
	return c.noContent()
}

func (c *call) setTags(pairs map[string]string) error {
	check, err := c.writeCheck(c.query.Get("versionId"))
	if err != nil {
		return err
	}
	for {
		version, err := c.stat()
		if err != nil {
			return err
		}
		var number int64 // the latest, unless the request names a version
		if c.query.Has("versionId") {
			number = version.Number
		}
		if version, err = c.Store.SetTags(c.ctx, c.name, number, pairs, check); err == nil {
			c.setVersionID(&version)
		}
		if !errors.Is(err, object.ErrNotFound) { // otherwise it was replaced meanwhile
			return err
		}
	}
}

func (c *call) putBucketTags() error {
	document, _, err := c.readTags(maxBucketTags)
	if err != nil {
		return err
	}
	if err := tagsDocument.put(c, "Tagging", document); err != nil {
		return err
	}
	return c.noContent()
}

package s3

import (
	"encoding/xml"
	"errors"
	"net/http"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/apiServer/s3/signature"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const cachedLifecycles = 64

// ruleIDs finds the ids of lifecycle rules. A collection's rules have none, but are in
// the order of the enabled ones in its lifecycle document.
type ruleIDs struct {
	byBucket *lru.Cache[string, parsedIDs]
}

type parsedIDs struct {
	document string
	ids      []string
}

func newRuleIDs() ruleIDs {
	cache, _ := lru.New[string, parsedIDs](cachedLifecycles) // fails only for a size below 1
	return ruleIDs{cache}
}

// of returns the id of a collection's rule, encoded for a header.
func (r ruleIDs) of(collection *object.Collection, index int) string {
	document := collection.Documents[string(lifecycleDocument)]
	parsed, _ := r.byBucket.Get(collection.Name)
	if parsed.document != document {
		var configuration lifecycleConfiguration
		_ = xml.Unmarshal([]byte(document), &configuration) // rules without a document have no ids
		parsed = parsedIDs{document: document}
		for _, rule := range configuration.Rule {
			if rule.Status == ruleEnabled {
				parsed.ids = append(parsed.ids, rule.ID)
			}
		}
		r.byBucket.Add(collection.Name, parsed)
	}
	if index >= len(parsed.ids) {
		return ""
	}
	return signature.Escape(parsed.ids[index], false)
}

// rulesForRead returns the rules that can expire the object that a request reads.
// Lifecycle rules expire only latest versions, so a read by id has none.
func (c *call) rulesForRead() (object.Collection, error) {
	if c.query.Has("versionId") {
		return object.Collection{}, nil
	}
	collection, err := c.Store.RulesForWrite(c.ctx, c.bucketName)
	if errors.Is(err, object.ErrNotFound) || errors.Is(err, object.ErrBadName) {
		return object.Collection{}, nil
	}
	return collection, err
}

// setExpiration says when a latest version expires: by its TTL or by a lifecycle rule,
// whichever comes first.
func (c *call) setExpiration(version *catalog.Version, collection *object.Collection) {
	soonest, index := version.Expires, -1
	for i := range collection.Lifecycle {
		if due := collection.Lifecycle[i].Expiry(version); !due.IsZero() && (soonest.IsZero() || due.Before(soonest)) {
			soonest, index = due, i
		}
	}
	if soonest.IsZero() {
		return
	}
	id := "ttl"
	if index >= 0 {
		id = c.ruleIDs.of(collection, index)
	}
	c.set("X-Amz-Expiration", `expiry-date="`+httpTime(soonest)+`", rule-id="`+id+`"`)
}

// setAbortDate says when a lifecycle rule abandons an upload, if one does.
func (c *call) setAbortDate(upload *object.Multipart, collection *object.Collection) {
	var limit time.Duration
	var index int
	for i, rule := range collection.Lifecycle {
		if rule.UploadsAfter > 0 && strings.HasPrefix(c.key, rule.Prefix) && (limit == 0 || rule.UploadsAfter < limit) {
			limit, index = rule.UploadsAfter, i
		}
	}
	if limit > 0 {
		c.set("X-Amz-Abort-Date", httpTime(upload.Started.Add(limit)))
		c.set("X-Amz-Abort-Rule-Id", c.ruleIDs.of(collection, index))
	}
}

func httpTime(t time.Time) string { return t.UTC().Format(http.TimeFormat) }

package lifecycle

import (
	"encoding/xml"

	lru "github.com/hashicorp/golang-lru/v2"

	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/signature"
	"hexad/internal/rules"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const cachedLifecycles = 64

// Expiry sets the headers that say when, and by which rule, something expires. A collection's
// rules have no ids, but are in the order of the enabled ones in its lifecycle document.
type Expiry struct {
	byBucket *lru.Cache[string, parsedIDs]
}

type parsedIDs struct {
	document string
	ids      []string
}

// NewExpiry returns an Expiry.
func NewExpiry() *Expiry {
	cache, _ := lru.New[string, parsedIDs](cachedLifecycles) // fails only for a size below 1
	return &Expiry{cache}
}

// ruleID returns the id of a collection's rule, encoded for a header.
func (s *Expiry) ruleID(collection *object.Collection, index int) string {
	document := collection.Documents[Document]
	parsed, _ := s.byBucket.Get(collection.Name)
	if parsed.document != document {
		var configuration Configuration
		_ = xml.Unmarshal([]byte(document), &configuration) // rules without a document have no ids
		parsed = parsedIDs{document: document}
		for _, rule := range configuration.Rule {
			if rule.Status == ruleEnabled {
				parsed.ids = append(parsed.ids, rule.ID)
			}
		}
		s.byBucket.Add(collection.Name, parsed)
	}
	if index >= len(parsed.ids) {
		return ""
	}
	return signature.Escape(parsed.ids[index], false)
}

// SetExpiration says when a latest version expires: by its TTL or by a lifecycle rule,
// whichever comes first.
func (s *Expiry) SetExpiration(c *exchange.Call, version *catalog.Version, collection *object.Collection) {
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
		id = s.ruleID(collection, index)
	}
	c.Set("X-Amz-Expiration", `expiry-date="`+exchange.HTTPTime(soonest)+`", rule-id="`+id+`"`)
}

// SetAbortDate says when a lifecycle rule abandons an upload, if one does.
func (s *Expiry) SetAbortDate(c *exchange.Call, upload *object.Multipart, collection *object.Collection) {
	if limit, index := rules.UploadLimit(&collection.Rules, c.Name); limit > 0 {
		c.Set("X-Amz-Abort-Date", exchange.HTTPTime(upload.Started.Add(limit)))
		c.Set("X-Amz-Abort-Rule-Id", s.ruleID(collection, index))
	}
}

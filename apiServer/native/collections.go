package native

import (
	"math"
	"time"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
	"hexad/lib/timespan"
)

type collectionLine struct {
	Name    string
	Created time.Time
	Keep    int
	TTL     string
	Public  bool
	Usage   *catalog.Usage `json:",omitempty"`
}

// collectionLine has the usage only if the caller could add it up for themselves.
func (h *Handler) collectionLine(c *call, collection *object.Collection, withUsage bool) (collectionLine, error) {
	line := collectionLine{Name: collection.Name, Created: collection.Created.UTC(), Keep: collection.Keep, Public: collection.Public}
	if collection.TTL > 0 {
		line.TTL = formatDuration(collection.TTL)
	}
	if !withUsage {
		return line, nil
	}
	if allowed, err := h.may(c, access.ReadUsage, collection.Name+"/"); !allowed {
		return line, err
	}
	usage, err := h.store.Checked().Usage(c.ctx, collection.Name+"/", h.store.Now())
	line.Usage = &usage
	return line, err
}

func (h *Handler) collections(c *call) error {
	withUsage, err := c.query.flag("usage", true)
	if err != nil {
		return err
	}
	return sendLines(h, c, h.store.Collections(c.ctx), func(collection *object.Collection) (any, error) {
		if allowed, err := h.may(c, access.SeeCollection, collection.Name+"/"); !allowed {
			return nil, err
		}
		return h.collectionLine(c, collection, withUsage)
	})
}

func (h *Handler) collection(c *call) error {
	withUsage, err := c.query.flag("usage", true)
	if err != nil {
		return err
	}
	collection, err := h.store.Collection(c.ctx, c.rest)
	if err != nil {
		return err
	}
	return h.sendCollection(c, &collection, withUsage)
}

func (h *Handler) sendCollection(c *call, collection *object.Collection, withUsage bool) error {
	line, err := h.collectionLine(c, collection, withUsage)
	if err != nil {
		return err
	}
	return c.sendJSON(line)
}

// ruleChanges are the rules that a request mentions.
type ruleChanges struct {
	Keep   *int
	TTL    *string
	Public *bool
}

// readRuleChanges takes them from a JSON body and, over those, from the query.
func (c *call) readRuleChanges() (changes ruleChanges, err error) {
	if err := readJSON(c, &changes, `{"Keep":3,"TTL":"30d","Public":false}`); err != nil {
		return changes, err
	}
	if c.query.get("keep") != "" {
		keep, ok := parseCount(c.query.get("keep"))
		if !ok || keep > math.MaxInt32 {
			return changes, c.query.bad("keep", "the number of versions to keep of each name, or 0 for all")
		}
		changes.Keep = new(int(keep))
	}
	if c.query.has("ttl") {
		changes.TTL = new(c.query.get("ttl"))
	}
	if c.query.has("public") {
		public, err := c.query.flag("public", false)
		changes.Public = &public
		return changes, err
	}
	return changes, nil
}

func (changes ruleChanges) apply(rules *object.Rules, _ bool) error {
	if changes.Keep != nil {
		rules.Keep = *changes.Keep
	}
	if changes.Public != nil {
		if rules.Public = *changes.Public; !rules.Public {
			delete(rules.Documents, object.ListedDocument)
		}
	}
	if ttl := changes.TTL; ttl != nil {
		var ok bool
		if rules.TTL, ok = timespan.Parse(*ttl); !ok && *ttl != "" && *ttl != "0" {
			return refuse(object.ErrBadRules, "the ttl is %.100q, and must be 0 for none, or %s", *ttl, timespan.Form)
		}
	}
	return nil
}

func (h *Handler) setCollection(c *call) error {
	changes, err := c.readRuleChanges()
	if err != nil {
		return err
	}
	collection, err := h.store.SetCollection(c.ctx, c.rest, changes.apply)
	if err != nil {
		return err
	}
	return h.sendCollection(c, &collection, false)
}

func (h *Handler) deleteCollection(c *call) error {
	purge, err := c.query.flag("purge", false)
	if err != nil {
		return err
	}
	return h.store.DeleteCollection(c.ctx, c.rest, purge)
}

package native

import (
	"cmp"
	"errors"

	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/content"
	"hexad/lib/object"
)

func (h *Handler) put(c *call) error {
	draft, err := h.draft(c)
	if err != nil {
		return err
	}
	digest, err := readDigest(c.r.Header)
	if err != nil {
		return err
	}
	body := object.Body{Reader: c.r.Body, Size: c.r.ContentLength, Digest: digest}
	if digest.IsZero() { // which the store would take for "none stated"
		body.Verify = func(sum content.Hash, _ int64) error { return &object.DigestError{Actual: sum} }
	}
	version, err := h.store.Put(c.ctx, draft, body)
	if err != nil {
		return explainMismatch(c, err)
	}
	return c.sendVersion(&version)
}

// explainMismatch adds the likely cause to a wrong digest.
func explainMismatch(c *call, err error) error {
	mismatch, ok := errors.AsType[*object.DigestError](err)
	if !ok {
		return err
	}
	hint := ""
	if mismatch.Actual == content.Sum(nil) {
		hint = "; the body was empty (a line break at the end of a header, such as the digest, cuts a request short)"
	} else if sent := c.r.Header.Get("Content-Type"); sent != keptType(sent) {
		hint = "; curl -d drops line breaks, so use -T or --data-binary"
	}
	return refuse(errMismatch, "%v%s", err, hint)
}

func (h *Handler) delete(c *call) error {
	condition, err := h.condition(c, c.rest)
	if err != nil {
		return err
	}
	if !c.query.has("version") {
		marker, err := h.store.Delete(c.ctx, object.Draft{Name: c.rest, Condition: condition})
		if err != nil {
			return err
		}
		return c.sendVersion(&marker)
	}
	number, err := c.query.version()
	switch {
	case err != nil:
		return err
	case number == 0:
		return c.query.bad("version", "the number of the version to remove for good; leave it out to add a delete marker")
	case !condition.IsZero():
		return refuse(errHeader, "removing a version takes no If- headers; its number already says which is meant")
	}
	return h.store.Remove(c.ctx, c.rest, number)
}

// copy makes a stored version the next one of a name, without moving its bytes.
func (h *Handler) copy(c *call) error {
	draft, err := h.draft(c)
	if err != nil {
		return err
	}
	number, err := c.query.version()
	if err != nil {
		return err
	}
	if c.query.has("from") && c.query.get("from") == "" {
		return c.query.bad("from", "the name to copy; leave it out to copy an older version of this name")
	}
	if !c.query.has("from") && number == 0 {
		return refuse(errParameter, "say what to copy: parameter from for another name, version for an older version, or both")
	}
	from := cmp.Or(c.query.get("from"), c.rest)
	if err := h.must(c, access.GetVersion, from); err != nil {
		return err
	}
	source, err := h.store.Stat(c.ctx, from, number)
	if err != nil {
		return err
	}
	held, err := h.store.Hold(c.ctx, source.Parts)
	if err != nil {
		return err
	}
	draft.Attributes, draft.ETag = source.Attributes, source.ETag
	draft.Attributes.Null = false
	version, err := h.store.Commit(c.ctx, draft, held)
	if err != nil {
		return err
	}
	return c.sendVersion(&version)
}

// sendVersion answers with the version that a request created.
func (c *call) sendVersion(version *catalog.Version) error {
	identifyVersion(&fieldWriter{header: c.w.Header(), values: make([]string, 0, 3)}, version)
	return c.sendJSON(briefLine(version))
}

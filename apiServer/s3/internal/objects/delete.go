package objects

import (
	"strings"

	"golang.org/x/sync/errgroup"

	"hexad/apiServer/internal/conditional"
	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/admission"
	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/access"
	"hexad/lib/catalog"
	"hexad/lib/object"
)

const (
	maxBatch = 1000
	// batchConcurrency lets a batch's deletions share syncs and round trips.
	batchConcurrency = 64
)

type deleteRequest struct {
	Quiet  bool
	Object []deleteTarget
}

type deleteTarget struct {
	Key                          string
	VersionID                    *string `xml:"VersionId"`
	ETag, LastModifiedTime, Size *string
}

// given returns an element's text, and whether it is there and empty.
func given(element *string) (text string, empty bool) {
	if element == nil {
		return "", false
	}
	text = strings.TrimSpace(*element)
	return text, text == ""
}

type deleteResult struct {
	Deleted []deletion
	Error   []deletion
}

// deletion is the outcome for one key: an error if it has a Code.
type deletion struct {
	Key                   exchange.KeyText
	VersionID             string       `xml:"VersionId,omitempty"`
	DeleteMarker          bool         `xml:",omitempty"`
	DeleteMarkerVersionID string       `xml:"DeleteMarkerVersionId,omitempty"`
	Code                  refusal.Code `xml:",omitempty"`
	Message               string       `xml:",omitempty"`
}

// Delete is DeleteObject.
func (s *Deleter) Delete(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	id := c.Query.Get("versionId")
	check, err := s.Resolver.WriteCheck(c, id)
	if err != nil {
		return err
	}
	marker, err := s.delete(c, b, c.Name, id, check)
	if err != nil {
		return err
	}
	if c.Set("X-Amz-Version-Id", id); marker != "" {
		c.Set("X-Amz-Delete-Marker", "true")
		c.Set("X-Amz-Version-Id", marker)
	}
	return c.NoContent()
}

// delete deletes a name or removes one version, and returns the id of the delete
// marker that it added or removed, if any.
func (s *Deleter) delete(c *admission.Request, b *bucket.Bucket, name, id string, check func(*catalog.Version) error) (marker string, err error) {
	if id == "" {
		version, err := b.Delete(c.Ctx, name, check)
		if version == nil {
			return "", err
		}
		return bucket.ID(version.Number, version.Null), err
	}
	version, err := b.Remove(c.Ctx, name, id, check)
	if version == nil || !version.IsDeleteMarker() {
		return "", err
	}
	return id, err
}

// DeleteBatch is DeleteObjects.
func (s *Deleter) DeleteBatch(c *admission.Request) error {
	b, err := c.Bucket()
	if err != nil {
		return err
	}
	var request deleteRequest
	if err := exchange.ReadXML(c.Call, "Delete", exchange.MaxListXML, &request); err != nil {
		return err
	}
	if n := len(request.Object); n == 0 || n > maxBatch {
		return refusal.MalformedXML.Because("a batch has 1 to %d objects, not %d", maxBatch, n)
	}
	if b, err = b.Current(c.Ctx); err != nil {
		return err
	}
	outcomes := make([]deletion, len(request.Object))
	var group errgroup.Group
	group.SetLimit(batchConcurrency)
	for i, target := range request.Object {
		group.Go(func() error {
			outcomes[i] = s.deleteListed(c, b, target)
			return c.Ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	var result deleteResult
	for _, outcome := range outcomes {
		if outcome.Code != "" {
			result.Error = append(result.Error, outcome)
		} else if !request.Quiet {
			result.Deleted = append(result.Deleted, outcome)
		}
	}
	return c.Answer("DeleteResult", result)
}

func (s *Deleter) deleteListed(c *admission.Request, b *bucket.Bucket, target deleteTarget) deletion {
	id, emptyID := given(target.VersionID)
	etag, emptyETag := given(target.ETag)
	outcome := deletion{Key: exchange.KeyText(target.Key), VersionID: id}
	name := c.Name + target.Key
	action := access.DeleteObject
	if id != "" {
		action = action.OnVersion()
	}
	err, denied := exchange.CheckName(name), c.Must(action, name)
	switch {
	case err != nil:
	case target.Key == "":
		err = refusal.InvalidArgument.Because("the key is empty")
	case denied != nil:
		err = denied
	case emptyID || emptyETag:
		err = refusal.InvalidArgument.Because("the VersionId or the ETag is empty; give it a value, or leave it out")
	case target.LastModifiedTime != nil || target.Size != nil:
		err = refusal.NotImplemented.Because("the only condition on a deletion is the ETag")
	default:
		var condition object.Condition
		if etag != "" {
			condition.IfMatch = conditional.WithoutGzip(conditional.Tags([]string{etag}, false))
		}
		outcome.DeleteMarkerVersionID, err = s.delete(c, b, name, id, s.Resolver.AsCheck(condition))
	}
	if err == nil {
		outcome.DeleteMarker = outcome.DeleteMarkerVersionID != ""
		return outcome
	}
	known := exchange.Translate(err)
	if known.Code == refusal.InternalError && c.Ctx.Err() == nil {
		s.Log.Error("a deletion in a batch failed", "name", name, "error", err)
	}
	return deletion{Key: outcome.Key, VersionID: id, Code: known.Code, Message: known.Message}
}

package s3

import (
	"golang.org/x/sync/errgroup"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/refusal"
)

const (
	maxBatch = 1000
	// batchConcurrency lets a batch's deletions share syncs and round trips.
	batchConcurrency = 64
)

type deleteRequest struct {
	Quiet  bool
	Object []deleteTarget
	Stray  *stray `xml:",any"`
}

type deleteTarget struct {
	Key                    string
	VersionID              string `xml:"VersionId"`
	ETag                   string
	LastModifiedTime, Size string
	Stray                  *stray `xml:",any"`
}

type deleteResult struct {
	Deleted []deletion
	Error   []deletion
}

// deletion is the outcome for one key: an error if it has a Code.
type deletion struct {
	Key                   keyText
	VersionID             string       `xml:"VersionId,omitempty"`
	DeleteMarker          bool         `xml:",omitempty"`
	DeleteMarkerVersionID string       `xml:"DeleteMarkerVersionId,omitempty"`
	Code                  refusal.Code `xml:",omitempty"`
	Message               string       `xml:",omitempty"`
}

func (c *call) deleteObject() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	id := c.query.Get("versionId")
	if id == "" && c.query.Has("versionId") {
		return refusal.InvalidArgument.Because("the version id is empty")
	}
	marker, err := c.delete(b, c.name, id, c.conditions())
	if err != nil {
		return err
	}
	if c.set("X-Amz-Version-Id", id); marker != "" {
		c.set("X-Amz-Delete-Marker", "true")
		c.set("X-Amz-Version-Id", marker)
	}
	return c.noContent()
}

// delete deletes a name or removes one version, and returns the id of the delete
// marker that it added or removed, if any.
func (c *call) delete(b *bucket.Bucket, name, id string, when conditions) (marker string, err error) {
	check := when.onWrite(c.Store.Now)
	if id == "" {
		version, err := b.Delete(c.ctx, name, check)
		if version == nil {
			return "", err
		}
		return bucket.ID(version.Number, version.Null), err
	}
	version, err := b.Remove(c.ctx, name, id, check)
	if version == nil || !version.IsDeleteMarker() {
		return "", err
	}
	return id, err
}

func (c *call) deleteObjects() error {
	b, err := c.bucket()
	if err != nil {
		return err
	}
	var request deleteRequest
	if err := readXML(c, "Delete", maxListXML, &request); err != nil {
		return err
	}
	if n := len(request.Object); n == 0 || n > maxBatch {
		return refusal.MalformedXML.Because("a batch has 1 to %d objects, not %d", maxBatch, n)
	}
	if b, err = b.Current(c.ctx); err != nil {
		return err
	}
	outcomes := make([]deletion, len(request.Object))
	var group errgroup.Group
	group.SetLimit(batchConcurrency)
	for i, target := range request.Object {
		group.Go(func() error {
			outcomes[i] = c.deleteListed(b, target)
			return c.ctx.Err()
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
	return c.answer("DeleteResult", result)
}

func (c *call) deleteListed(b *bucket.Bucket, target deleteTarget) deletion {
	outcome := deletion{Key: keyText(target.Key), VersionID: target.VersionID}
	name := c.name + target.Key
	err := checkName(name)
	switch {
	case err != nil:
	case target.Key == "":
		err = refusal.InvalidArgument.Because("the key is empty")
	case !c.principal.MayWrite(name):
		err = c.denied()
	case target.LastModifiedTime != "" || target.Size != "":
		err = refusal.NotImplemented.Because("the only condition on a deletion is the ETag")
	default:
		outcome.DeleteMarkerVersionID, err = c.delete(b, name, target.VersionID, conditions{match: target.ETag})
	}
	if err == nil {
		outcome.DeleteMarker = outcome.DeleteMarkerVersionID != ""
		return outcome
	}
	known := translate(err)
	if known.Code == refusal.InternalError && c.ctx.Err() == nil {
		c.Log.Error("a deletion in a batch failed", "name", name, "error", err)
	}
	return deletion{Key: outcome.Key, VersionID: target.VersionID, Code: known.Code, Message: known.Message}
}

package upkeep

import (
	"context"
	"fmt"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/cluster"
	"hexad/lib/shard"
	"hexad/lib/upkeep/internal/survey"
	"hexad/lib/upkeep/report"
)

// addToCensus counts one referenced content.
func addToCensus(c *report.Census, s survey.Content, best cluster.Set) {
	c.Contents++
	c.ContentBytes += s.Size()
	// A shard's headers and trailer are not the content's bytes.
	c.EncodedBytes += min(s.Size(), shard.DataShards*s[0].Stored)
	exposed := func(domain cluster.Domain, count *int64) {
		if !outlasts(best.Layout, domain) {
			*count++
		}
	}
	exposed(cluster.DomainServer, &c.Exposed.Server)
	exposed(cluster.DomainRack, &c.Exposed.Rack)
	exposed(cluster.DomainZone, &c.Exposed.Zone)
}

// outlasts reports whether shards laid out so survive the loss of any one domain.
func outlasts(layout cluster.Layout, domain cluster.Domain) bool {
	return layout.Count()-layout.Worst(domain) >= shard.DataShards
}

// finishCensus adds the catalog's totals.
func finishCensus(ctx context.Context, c *report.Census, names catalog.Listings, now func() time.Time) error {
	usage, err := names.Usage(ctx, "", now())
	if err != nil {
		return fmt.Errorf("totalling the catalog: %w", err)
	}
	c.Taken, c.Objects, c.Versions, c.VersionBytes = now().UTC(), usage.Objects, usage.Versions, usage.VersionBytes
	c.SavedByDedupe, c.SavedByCompression = max(c.VersionBytes-c.ContentBytes, 0), c.ContentBytes-c.EncodedBytes
	return nil
}

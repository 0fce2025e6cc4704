package cluster

import (
	"context"
	"fmt"
	"time"
)

// IdentityInterval is how often the cluster id is read from the catalog.
const IdentityInterval = 2 * time.Second

func (c *Cluster) watchIdentity(ctx context.Context) {
	for {
		wait := IdentityInterval
		if err := c.ReadID(ctx); err != nil {
			c.config.Log.Debug("the catalog did not answer", "error", err)
			wait = IdentityInterval / 4
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// ReadID reads the cluster id from the catalog now. Whoever needs it fresh calls
// this and then ID, so that a replaced catalog is noticed by all at once.
func (c *Cluster) ReadID(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for {
		before := c.id.Load()
		id, err := c.config.Identity.ClusterID(ctx)
		if err != nil {
			return fmt.Errorf("reading the cluster id: %w", err)
		}
		// If the id changed meanwhile, this answer may be the older of the two.
		if c.ID() == id || c.replaceID(before, id) {
			return nil
		}
	}
}

func (c *Cluster) replaceID(old *string, id string) bool {
	if !c.id.CompareAndSwap(old, &id) {
		return false
	}
	if old == nil {
		c.nudge()
	} else {
		c.config.Log.Warn("the catalog's cluster id changed", "from", *old, "to", id)
	}
	return true
}

// catalogReplaced takes a new catalog's id before that catalog answers anyone.
func (c *Cluster) catalogReplaced(id string) {
	for {
		if old := c.id.Load(); old != nil && *old == id || c.replaceID(old, id) {
			return
		}
	}
}

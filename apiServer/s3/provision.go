package s3

import (
	"context"
	"errors"

	"hexad/apiServer/s3/bucket"
	"hexad/apiServer/s3/internal/settings"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

// CheckBucketName refuses a name that a new bucket cannot have.
func CheckBucketName(name string) error { return settings.CheckName(name) }

// IsHostName reports whether name is labels of lower-case letters, digits and inner
// hyphens, and not an IP address.
func IsHostName(name string) bool { return settings.IsHostName(name) }

// Provision creates a bucket as a CreateBucket without options does, unless it
// exists or someone else creates it first. It needs no listener.
func Provision(ctx context.Context, buckets bucket.Service, name string) (created bool, err error) {
	if err := CheckBucketName(name); err != nil {
		return false, err
	}
	if _, err := buckets.Open(ctx, name); !errors.Is(err, refusal.NoSuchBucket) {
		return false, err
	}
	// One blank disk that is heard first joins an emptied catalog, which then passes
	// for the right one. As many as a write needs are a new store.
	if err := buckets.Store.Ready(ctx); err != nil {
		return false, err
	}
	err = buckets.Create(ctx, name, func(*object.Rules) {})
	if errors.Is(err, refusal.BucketAlreadyOwnedByYou) {
		return false, nil
	}
	return err == nil, err
}

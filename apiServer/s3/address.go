package s3

import (
	"errors"
	"net"
	"strings"

	"hexad/apiServer/s3/internal/exchange"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

// addresses tells which bucket and key a request names.
type addresses struct {
	store   *object.Store
	domains []string
}

// serviceLabel is what people put before a domain to name the S3 front itself.
const serviceLabel = "s3"

// locate finds the bucket, the key and the query. Nothing in the path is cleaned.
func (s *addresses) locate(c *exchange.Call) (err error) {
	path, ok := strings.CutPrefix(c.R.URL.Path, "/")
	if !ok && path != "" {
		return refusal.InvalidURI.Because("the path must start with a slash")
	}
	if c.BucketName, err = s.bucketInHost(c); err != nil {
		return err
	}
	if c.BucketName != "" {
		c.Key, c.ByHost = path, true
	} else if c.BucketName, c.Key, _ = strings.Cut(path, "/"); c.BucketName == "" && path != "" {
		return refusal.InvalidBucketName.Because("the path starts with two slashes, so the bucket's name is empty")
	}
	if c.Name = c.BucketName + "/" + c.Key; c.Key != "" {
		if err := exchange.CheckName(c.Name); err != nil {
			return err
		}
	}
	if raw := c.R.URL.RawQuery; raw != "" {
		if c.Query, err = exchange.ParseQuery(raw); err != nil {
			return refusal.InvalidURI.Because("the query cannot be parsed: %v", err)
		}
	}
	return nil
}

// bucketInHost returns the bucket that the Host header names, if any. "s3.<domain>" names
// none, unless there is a bucket of that name. No other host can be treated so, because a
// request to a bucket that has gone would then reach another; but S3 cannot create "s3".
func (s *addresses) bucketInHost(c *exchange.Call) (string, error) {
	labels := s.subdomain(c.R.Host)
	if labels != serviceLabel {
		return labels, nil
	}
	if _, err := s.store.RulesForWrite(c.Ctx, labels); !errors.Is(err, object.ErrNotFound) {
		return labels, err
	}
	return "", nil
}

// subdomain returns what a host has before one of the domains. Of nested domains the
// longest counts.
func (s *addresses) subdomain(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	found := ""
	for _, domain := range s.domains {
		if host == domain {
			return ""
		}
		if rest, ok := strings.CutSuffix(host, domain); ok && strings.HasSuffix(rest, ".") && (found == "" || len(rest) <= len(found)) {
			found = rest[:len(rest)-1]
		}
	}
	return found
}

package s3

import (
	"errors"
	"net"
	"net/url"
	"strings"

	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

// serviceLabel is what people put before a domain to name the S3 front itself.
const serviceLabel = "s3"

// locate finds the bucket, the key and the query. Nothing in the path is cleaned.
func (c *call) locate() (err error) {
	path, ok := strings.CutPrefix(c.r.URL.Path, "/")
	if !ok && path != "" {
		return refusal.InvalidURI.Because("the path must start with a slash")
	}
	if c.bucketName, err = c.bucketInHost(); err != nil {
		return err
	}
	if c.bucketName != "" {
		c.key, c.byHost = path, true
	} else if c.bucketName, c.key, _ = strings.Cut(path, "/"); c.bucketName == "" && path != "" {
		return refusal.InvalidBucketName.Because("the path starts with two slashes, so the bucket's name is empty")
	}
	if c.name = c.bucketName + "/" + c.key; c.key != "" {
		if err := checkName(c.name); err != nil {
			return err
		}
	}
	if raw := c.r.URL.RawQuery; raw != "" {
		if c.query, err = parseQuery(raw); err != nil {
			return refusal.InvalidURI.Because("the query cannot be parsed: %v", err)
		}
	}
	return nil
}

// parseQuery takes a semicolon as text.
func parseQuery(raw string) (url.Values, error) {
	return url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
}

// bucketInHost returns the bucket that the Host header names, if any. "s3.<domain>"
// counts as a domain too, unless there is a bucket that the host would otherwise name.
// No other label can be treated so, because a request to a bucket that has gone would
// then reach the bucket that its key starts with; but S3 cannot create one named s3.
func (c *call) bucketInHost() (string, error) {
	labels := c.subdomain(c.r.Host)
	rest, underService := strings.CutSuffix("."+labels, "."+serviceLabel)
	if !underService {
		return labels, nil
	}
	if _, err := c.Store.RulesForWrite(c.ctx, labels); !errors.Is(err, object.ErrNotFound) {
		return labels, err
	}
	return strings.TrimPrefix(rest, "."), nil
}

// subdomain returns what a host has before one of the domains. Of nested domains the
// longest counts.
func (f *front) subdomain(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	found := ""
	for _, domain := range f.Domains {
		if host == domain {
			return ""
		}
		if rest, ok := strings.CutSuffix(host, domain); ok && strings.HasSuffix(rest, ".") && (found == "" || len(rest) <= len(found)) {
			found = rest[:len(rest)-1]
		}
	}
	return found
}

package settings

import (
	"net/netip"
	"strings"

	"hexad/apiServer/s3/refusal"
)

// IsHostName reports whether name is labels of lower-case letters, digits and inner
// hyphens, and not an IP address.
func IsHostName(name string) bool {
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || label != strings.Trim(label, "-") || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
			return false
		}
	}
	_, err := netip.ParseAddr(name)
	return err != nil
}

// CheckName refuses a name that a new bucket cannot have.
func CheckName(name string) error {
	if n := len(name); n < 3 || n > 63 || !IsHostName(name) {
		return refusal.InvalidBucketName.Because("a bucket's name is 3 to 63 lower-case letters, digits, dots and hyphens, as in a host name")
	}
	return nil
}

package signature

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"hexad/apiServer/s3/refusal"
)

// Form is the fields of a POST upload, by their names in lower case.
type Form map[string]string

// Claim returns the form's signature, or nil if it is anonymous.
func (f Form) Claim() (*Claim, error) {
	claim := &Claim{KeyID: f["awsaccesskeyid"], signature: f["signature"]}
	version4 := f["x-amz-credential"] != "" || f["x-amz-signature"] != ""
	if !version4 && claim.KeyID == "" && claim.signature == "" && f["policy"] == "" {
		return nil, nil
	}
	if version4 {
		claim.signature = f["x-amz-signature"]
		if err := claim.setFields(f["x-amz-algorithm"], f["x-amz-date"], f["x-amz-credential"], refusal.InvalidArgument); err != nil {
			return nil, err
		}
	}
	if claim.KeyID == "" || claim.signature == "" || f["policy"] == "" {
		return nil, refusal.InvalidArgument.Because("a signed form needs a policy, a credential and a signature")
	}
	return claim, nil
}

// VerifyForm checks that the form's policy was signed with secret. The caller must
// then hold the form to that policy.
func (v *Verifier) VerifyForm(form Form, claim *Claim, secret string) error {
	policy := form["policy"]
	compare := func(right string) error {
		if !equal(claim.signature, right) {
			return mismatch("", policy)
		}
		return nil
	}
	if claim.scope == "" {
		return compare(sign2(secret, policy))
	}
	return v.withKey(claim, secret, func(key []byte) error { return compare(hex.EncodeToString(mac(key, []byte(policy)))) })
}

// Date is the claim's Date, as far as the signature vouches for it. That covers the day,
// and the time only if the policy fixes it.
func (f Form) Date(claim *Claim) time.Time {
	_, conditions, _ := parsePolicy(f["policy"]) // CheckPolicy refuses one that is malformed
	for _, c := range conditions {
		if c.field == "x-amz-date" && c.value == claim.stamp {
			return claim.at
		}
	}
	return claim.at.Truncate(24 * time.Hour)
}

// SizeRange is the sizes, inclusive, that a policy allows the file.
type SizeRange struct{ Least, Most int64 }

// CheckPolicy holds the form's fields, among which the caller has put the bucket,
// to its policy, if it has one.
func (f Form) CheckPolicy(now time.Time) (SizeRange, error) {
	sizes := SizeRange{Most: math.MaxInt64}
	if f["policy"] == "" {
		return sizes, nil
	}
	expiration, conditions, err := parsePolicy(f["policy"])
	if err != nil {
		return sizes, err
	}
	if now.After(expiration) {
		return sizes, refusal.AccessDenied.Because("the form's policy expired at %s", expiration.Format(time.RFC3339))
	}
	covered := map[string]bool{}
	for _, c := range conditions {
		if c.operator == "content-length-range" {
			sizes = SizeRange{Least: max(sizes.Least, c.sizes.Least), Most: min(sizes.Most, c.sizes.Most)}
		} else if covered[c.field] = true; !c.holds(f[c.field]) {
			return sizes, refusal.AccessDenied.Because("the form breaks its policy's condition [%q, %.100q, %.200q]", c.operator, "$"+c.field, c.value)
		}
	}
	for name := range f {
		if !covered[name] && needsCondition(name) {
			return sizes, refusal.AccessDenied.Because("the form's policy has no condition for the field %.100q", name)
		}
	}
	return sizes, nil
}

func needsCondition(field string) bool {
	switch field {
	case "policy", "signature", "x-amz-signature", "awsaccesskeyid":
		return false
	}
	// A checksum can only make the form stricter.
	return !strings.HasPrefix(field, "x-ignore-") && !strings.HasPrefix(field, "x-amz-checksum-")
}

type condition struct {
	operator     string
	field, value string
	sizes        SizeRange
}

func (c condition) holds(value string) bool {
	if c.operator == "eq" {
		return value == c.value
	}
	if c.field != "content-type" {
		return strings.HasPrefix(value, c.value)
	}
	// Browsers act on the last type of a list.
	for kind := range strings.SplitSeq(value, ",") {
		if !strings.HasPrefix(strings.TrimSpace(kind), c.value) {
			return false
		}
	}
	return true
}

func parsePolicy(encoded string) (expiration time.Time, conditions []condition, err error) {
	// A map, unlike a struct, tells "expiration" from "EXPIRATION".
	var document map[string]json.RawMessage
	var items []json.RawMessage
	text, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err == nil {
		text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	}
	switch {
	case err != nil || json.Unmarshal(text, &document) != nil:
		return expiration, nil, refusal.InvalidPolicyDocument.Because("the policy is not a JSON object in base64")
	case json.Unmarshal(document["expiration"], &expiration) != nil:
		return expiration, nil, refusal.InvalidPolicyDocument.Because("the policy needs an expiration like 2030-01-31T12:00:00Z")
	case json.Unmarshal(document["conditions"], &items) != nil || len(items) == 0:
		return expiration, nil, refusal.InvalidPolicyDocument.Because("the policy needs a list of conditions")
	}
	for _, item := range items {
		var pairs map[string]string
		if json.Unmarshal(item, &pairs) == nil && len(pairs) > 0 {
			for field, value := range pairs {
				conditions = append(conditions, condition{operator: "eq", field: strings.ToLower(field), value: value})
			}
		} else if c, ok := parseCondition(item); ok {
			conditions = append(conditions, c)
		} else {
			return expiration, nil, refusal.InvalidPolicyDocument.Because("the policy's condition %.200q is not understood", item)
		}
	}
	return expiration, conditions, nil
}

// parseCondition reads a condition that is a list of three.
func parseCondition(item json.RawMessage) (c condition, ok bool) {
	var terms []json.RawMessage
	if json.Unmarshal(item, &terms) != nil || len(terms) != 3 || json.Unmarshal(terms[0], &c.operator) != nil {
		return c, false
	}
	switch c.operator = strings.ToLower(c.operator); c.operator {
	case "eq", "starts-with":
		if json.Unmarshal(terms[1], &c.field) != nil || json.Unmarshal(terms[2], &c.value) != nil {
			return c, false
		}
		c.field, ok = strings.CutPrefix(strings.ToLower(c.field), "$")
		return c, ok
	case "content-length-range":
		least, badLeast := strconv.ParseUint(strings.Trim(string(terms[1]), `"`), 10, 63)
		most, badMost := strconv.ParseUint(strings.Trim(string(terms[2]), `"`), 10, 63)
		c.sizes = SizeRange{Least: int64(least), Most: int64(most)}
		return c, badLeast == nil && badMost == nil
	}
	return c, false
}

// Package lifecycle translates a bucket's lifecycle document into its collection's rules,
// and tells clients when those will act.
package lifecycle

import (
	"crypto/rand"
	"strings"
	"time"

	"hexad/apiServer/s3/internal/metadata"
	"hexad/apiServer/s3/internal/strictxml"
	"hexad/apiServer/s3/refusal"
	"hexad/lib/object"
)

// Document is where a bucket's Documents keep its Configuration.
const Document = "s3:lifecycle"

const (
	maxLifecycleRules = 1000
	maxRuleID         = 255
	// maxDays keeps a number of days within a time.Duration.
	maxDays = 100_000
	day     = 24 * time.Hour

	ruleEnabled = "Enabled"
)

// Configuration is a bucket's lifecycle document.
type Configuration struct {
	Rule []lifecycleRule
}

type lifecycleRule struct {
	Expiration *expiration
	ID         string
	Prefix     *string
	Filter     *ruleFilter
	Status     string

	Transition, NoncurrentVersionTransition []strictxml.Opaque

	NoncurrentVersionExpiration    *olderExpiration
	AbortIncompleteMultipartUpload *uploadExpiration
}

type ruleFilter struct {
	filterTerms
	And *filterTerms
}

type filterTerms struct {
	Prefix                                    *string
	Tag                                       []metadata.Tag
	ObjectSizeGreaterThan, ObjectSizeLessThan *int64
}

func (t *filterTerms) empty() bool {
	return t.Prefix == nil && t.Tag == nil && t.ObjectSizeGreaterThan == nil && t.ObjectSizeLessThan == nil
}

type expiration struct {
	Date                      *string
	Days                      *int
	ExpiredObjectDeleteMarker *bool
}

type olderExpiration struct {
	NoncurrentDays          int
	NewerNoncurrentVersions *uint16
}

type uploadExpiration struct {
	DaysAfterInitiation int
}

// Translate checks every rule, gives it an id if it has none, and returns those
// that are enabled as rules of the collection.
func (l *Configuration) Translate() (enabled []object.LifecycleRule, err error) {
	if n := len(l.Rule); n == 0 || n > maxLifecycleRules {
		return nil, refusal.MalformedXML.Because("a bucket has 1 to %d lifecycle rules, not %d", maxLifecycleRules, n)
	}
	ids := map[string]bool{}
	for i := range l.Rule {
		rule := &l.Rule[i]
		if rule.ID == "" {
			rule.ID = rand.Text()
		}
		if len(rule.ID) > maxRuleID || ids[rule.ID] {
			return nil, refusal.InvalidArgument.Because("each rule needs an ID of its own, of at most %d bytes", maxRuleID)
		}
		ids[rule.ID] = true
		if rule.Status != ruleEnabled && rule.Status != "Disabled" {
			return nil, refusal.MalformedXML.Because("a rule's Status must be Enabled or Disabled, not %.40q", rule.Status)
		}
		var translated object.LifecycleRule
		if err := rule.selects(&translated); err != nil {
			return nil, err
		}
		if err := rule.acts(&translated); err != nil {
			return nil, err
		}
		if rule.Status == ruleEnabled {
			enabled = append(enabled, translated)
		}
	}
	return enabled, nil
}

// selects translates the rule's filter.
func (r *lifecycleRule) selects(into *object.LifecycleRule) (err error) {
	filter := &filterTerms{Prefix: r.Prefix}
	switch {
	case r.Filter == nil:
	case r.Prefix != nil:
		return refusal.MalformedXML.Because("a rule has a Prefix or a Filter, but not both")
	case r.Filter.And == nil:
		filter = &r.Filter.filterTerms
	case !r.Filter.empty() || r.Filter.And.empty():
		return refusal.MalformedXML.Because("a Filter with And has all its terms, and at least one, directly inside that")
	default:
		filter = r.Filter.And
	}
	if filter.Prefix != nil {
		into.Prefix = *filter.Prefix
	}
	if least := filter.ObjectSizeGreaterThan; least != nil {
		if *least < 0 {
			return refusal.InvalidArgument.Because("ObjectSizeGreaterThan must not be negative")
		}
		into.LargerThan, into.NonEmpty = max(*least, 1), *least == 0
	}
	if most := filter.ObjectSizeLessThan; most != nil {
		if into.SmallerThan = *most; *most <= into.LargerThan {
			return refusal.InvalidArgument.Because("ObjectSizeLessThan must be above 0 and above ObjectSizeGreaterThan")
		}
	}
	into.Tags, err = metadata.TagMap(filter.Tag, metadata.MaxObjectTags)
	return err
}

// acts translates the rule's actions, after its filter.
func (r *lifecycleRule) acts(into *object.LifecycleRule) (err error) {
	if r.Transition != nil || r.NoncurrentVersionTransition != nil {
		return refusal.InvalidStorageClass.Because("transitions are not supported: all storage classes are stored alike")
	}
	if r.Expiration == nil && r.NoncurrentVersionExpiration == nil && r.AbortIncompleteMultipartUpload == nil {
		return refusal.InvalidRequest.Because("a rule needs at least one action")
	}
	if r.Expiration != nil {
		if err := r.Expiration.translate(into); err != nil {
			return err
		}
	}
	if older := r.NoncurrentVersionExpiration; older != nil {
		if into.OlderAfter, err = days("NoncurrentDays", older.NoncurrentDays); err != nil {
			return err
		}
		if older.NewerNoncurrentVersions != nil {
			into.KeepOlder = int(*older.NewerNoncurrentVersions)
		}
	}
	if uploads := r.AbortIncompleteMultipartUpload; uploads != nil {
		if into.UploadsAfter, err = days("DaysAfterInitiation", uploads.DaysAfterInitiation); err != nil {
			return err
		}
	}
	if (into.LoneMarkers || into.UploadsAfter > 0) && (into.Tags != nil || into.LargerThan > 0 && !into.NonEmpty || into.SmallerThan > 0) {
		return refusal.InvalidRequest.Because("a rule for delete markers or uploads cannot filter by tag or size")
	}
	return nil
}

func (e *expiration) translate(into *object.LifecycleRule) (err error) {
	into.LoneMarkers = e.ExpiredObjectDeleteMarker != nil && *e.ExpiredObjectDeleteMarker
	switch {
	case e.Days != nil && e.Date == nil && !into.LoneMarkers:
		into.After, err = days("Days", *e.Days)
		return err
	case e.Date != nil && e.Days == nil && !into.LoneMarkers:
		if into.On, err = time.Parse(time.RFC3339, strings.TrimSpace(*e.Date)); err != nil || into.On.Unix() <= 0 || !into.On.Equal(into.On.Truncate(day)) {
			return refusal.InvalidArgument.Because("an expiration's Date must be a midnight in UTC, like 2030-01-31T00:00:00Z")
		}
		into.On = into.On.UTC()
		return nil
	case e.ExpiredObjectDeleteMarker != nil && e.Days == nil && e.Date == nil:
		return nil
	}
	return refusal.MalformedXML.Because("an Expiration has one of Days, Date and ExpiredObjectDeleteMarker")
}

func days(element string, n int) (time.Duration, error) {
	if n < 1 || n > maxDays {
		return 0, refusal.InvalidArgument.Because("%s must be from 1 to %d", element, maxDays)
	}
	return time.Duration(n) * day, nil
}

package client

import (
	"cmp"
	"fmt"
	"mime"
	"path"
	"strconv"
	"strings"
	"time"
)

// Attributes are what a writer says about a version.
type Attributes struct {
	// ContentType is by default guessed from the name's extension.
	ContentType string
	// Meta is kept with the version, and can be searched. Keys ignore letter case.
	Meta map[string]string
	// TTL is how long the version lives, in whole seconds. Zero means as long as
	// its collection says, which is for ever unless it has a rule.
	TTL time.Duration
}

// Check says what, if anything, keeps a from being sent.
func (a Attributes) Check() error {
	control := func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }
	if _, _, err := mime.ParseMediaType(a.ContentType); a.ContentType != "" && (err != nil || strings.ContainsFunc(a.ContentType, control)) {
		return fmt.Errorf("%q is not a media type such as text/plain", a.ContentType)
	}
	if a.TTL < 0 {
		return fmt.Errorf("a time to live must be positive, not %v", a.TTL)
	}
	seen := map[string]bool{}
	for key, value := range a.Meta {
		switch {
		case key == "" || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) }):
			return fmt.Errorf("the metadata key %q cannot be in an HTTP header; use letters, digits, dots, dashes and underscores", key)
		case strings.ContainsFunc(value, control):
			return fmt.Errorf("the metadata value of %q has a control character", key)
		case seen[strings.ToLower(key)]:
			return fmt.Errorf("the metadata key %q is given twice, in different letter case", key)
		}
		seen[strings.ToLower(key)] = true
	}
	return nil
}

func (a Attributes) apply(name string, request *Request) {
	if kind := cmp.Or(a.ContentType, mime.TypeByExtension(path.Ext(name))); kind != "" {
		request.Header.Set("Content-Type", kind)
	}
	for key, value := range a.Meta {
		request.Header.Set("X-Meta-"+key, value)
	}
	if a.TTL > 0 {
		request.Query.Set("ttl", seconds(a.TTL))
	}
}

// describes reports whether o has the type and metadata that were asked for.
func (a Attributes) describes(o Object) bool {
	for key, value := range a.Meta {
		if stored, ok := o.Meta[strings.ToLower(key)]; !ok || stored != strings.Trim(value, " \t") {
			return false
		}
	}
	return a.ContentType == "" || strings.Trim(a.ContentType, " \t") == o.ContentType
}

// seconds rounds up, so that nothing ends sooner than was asked.
func seconds(d time.Duration) string {
	return strconv.FormatInt(int64((d-1)/time.Second+1), 10) + "s"
}

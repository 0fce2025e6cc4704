package release

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// facts is what an edition was seen to offer: a value for each place, such as one
// header of one answer. Today may add facts, and must keep the release's.
type facts map[string]string

// present is the value of a fact of which only the existence is promised.
const present = "present"

// lostFrom describes the released facts that today's lack or contradict.
func (today facts) lostFrom(released facts) (lost []string) {
	for _, place := range slices.Sorted(maps.Keys(released)) {
		was := released[place]
		if is, found := today[place]; !found {
			lost = append(lost, fmt.Sprintf("%s: was %s, and is gone", place, was))
		} else if is != was && !corrected(place, was, is) {
			lost = append(lost, fmt.Sprintf("%s: was %s, and is %s", place, was, is))
		}
	}
	return lost
}

// corrected accepts the results that were wrong in the release, each of which is
// listed in docs/upgrade.md.
func corrected(place, was, is string) bool {
	// S3 clients take an ETag without a hyphen for an MD5, and a native write's is a SHA-256.
	sha256 := regexp.MustCompile(`^"?[0-9a-f]{64}`).FindString(was)
	return regexp.MustCompile(`(?i)^\d+ S3 .*etag(\[0])?$`).MatchString(place) && sha256 != "" && strings.HasPrefix(is, sha256+"-")
}

func wantKept(t *testing.T, released, today facts) {
	t.Helper()
	if len(released) == 0 {
		t.Fatal("nothing was learnt about the release")
	}
	if lost := today.lostFrom(released); len(lost) > 0 {
		t.Fatalf("%d of the release's %d facts no longer hold:\n%s", len(lost), len(released), strings.Join(lost[:min(len(lost), 40)], "\n"))
	}
	t.Logf("%d facts hold", len(released))
}

// compareEditions requires today to keep what observe finds in the release.
func compareEditions(t *testing.T, observe func(*testing.T, edition) facts) {
	t.Helper()
	released, today := editions(t)
	wantKept(t, observe(t, released), observe(t, today))
}

// precision is how much of a document is promised.
type precision int

const (
	exact   precision = iota // every value, and the length of every list
	shape                    // the name and type of every field
	outline                  // the same, but nothing inside a list
)

// mayVary names the headers and fields whose values are prose, or differ each time.
func mayVary(name string) bool {
	return slices.Contains([]string{
		"detail", "msg", "Message", "Date", "X-Request-Id", "X-Amz-Request-Id", "requestId", "RequestId", "CanonicalRequest", "StringToSign",
	}, name)
}

// addJSONLines records a text of JSON values. Unless that is to be exact, only the
// last one counts, since those before it may report progress.
func (f facts) addJSONLines(place string, text []byte, p precision) error {
	var lines []json.RawMessage
	for decoder := json.NewDecoder(bytes.NewReader(text)); decoder.More(); {
		lines = append(lines, nil)
		if err := decoder.Decode(&lines[len(lines)-1]); err != nil {
			return err
		}
	}
	if p == exact {
		f[place+" count"] = fmt.Sprint(len(lines))
	} else {
		lines = lines[max(len(lines)-1, 0):]
	}
	for i, line := range lines {
		f.addJSON(fmt.Sprintf("%s[%d]", place, i), line, p)
	}
	return nil
}

func (f facts) addJSON(place string, value json.RawMessage, p precision) {
	var fields map[string]json.RawMessage
	var items []json.RawMessage
	switch {
	case value[0] == '{' && json.Unmarshal(value, &fields) == nil:
		f[place] = "an object"
		for name, field := range fields {
			if mayVary(name) {
				f[place+"."+name] = present
			} else {
				f.addJSON(place+"."+name, field, p)
			}
		}
	case value[0] == '[' && json.Unmarshal(value, &items) == nil:
		if f[place] = "a list"; p == exact {
			f[place] = fmt.Sprintf("a list of %d", len(items))
		}
		for i, item := range items {
			switch p {
			case exact:
				f.addJSON(fmt.Sprintf("%s[%d]", place, i), item, p)
			case shape:
				f.addJSON(place+"[]", item, p)
			}
		}
	case p == exact || value[0] == 'n':
		f[place] = string(value)
	case value[0] == '"':
		f[place] = "a string"
	case value[0] == 't' || value[0] == 'f':
		f[place] = "a boolean"
	default:
		f[place] = "a number"
	}
}

// element is any XML element.
type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

func (f facts) addXML(place string, text []byte) error {
	var root element
	if err := xml.Unmarshal(text, &root); errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	f[place+" namespace"] = root.XMLName.Space
	f.addElement(place+" "+root.XMLName.Local, root)
	return nil
}

func (f facts) addElement(place string, e element) {
	if f[place] = present; len(e.Children) == 0 && !mayVary(e.XMLName.Local) {
		f[place] = e.Text
	}
	counts := map[string]int{}
	for _, child := range e.Children {
		name := child.XMLName.Local
		f.addElement(fmt.Sprintf("%s.%s[%d]", place, name, counts[name]), child)
		counts[name]++
		f[place+"."+name+" count"] = fmt.Sprint(counts[name])
	}
}

func TestFactsNoticeLossesAndAllowAdditions(t *testing.T) {
	sum := strings.Repeat("ab", 32)
	for _, c := range []struct {
		place, was, is string
		precision      precision
		lost           bool
	}{
		{"", `{"a":1}`, `{"a":1,"b":2}`, exact, false},
		{"", `{"a":1}`, `{"A":1}`, outline, true},
		{"", `{"a":1}`, `{"a":2}`, exact, true},
		{"", `{"a":1}`, `{"a":2}`, shape, false},
		{"", `{"a":1}`, `{"a":"1"}`, shape, true},
		{"", `{"a":[]}`, `{"a":[1]}`, exact, true},
		{"", `{"a":[1]}`, `{"a":[1,2]}`, exact, true},
		{"", `{"a":[{"b":1}]}`, `{"a":[{"c":1}]}`, shape, true},
		{"", `{"a":1}`, `{"a":1} {"a":1}`, exact, true},
		{"", `{"detail":"one"}`, `{"detail":"other"}`, exact, false},
		{"", `{"detail":"one"}`, `{}`, exact, true},
		{"", `<a><b>1</b></a>`, `<a><c/><b>1</b></a>`, exact, false},
		{"", `<a><b>1</b></a>`, `<a><b>2</b></a>`, exact, true},
		{"", `<a><b>1</b></a>`, `<a><b>1</b><b>1</b></a>`, exact, true},
		{"1 S3 GET", `<a><ETag>"` + sum + `"</ETag></a>`, `<a><ETag>"` + sum + `-1"</ETag></a>`, exact, false},
		{"1 S3 GET", `<a><ETag>"` + sum[:32] + `"</ETag></a>`, `<a><ETag>"` + sum[:32] + `-1"</ETag></a>`, exact, true},
		{"1 GET", `{"ETag":"` + sum + `"}`, `{"ETag":"` + sum + `-1"}`, exact, true},
	} {
		read := func(text string) facts {
			f := facts{}
			if text[0] == '<' {
				check(t, f.addXML(c.place, []byte(text)))
			} else {
				check(t, f.addJSONLines(c.place, []byte(text), c.precision))
			}
			return f
		}
		if lost := read(c.is).lostFrom(read(c.was)); (len(lost) > 0) != c.lost {
			t.Errorf("from %s to %s, the losses are %q", c.was, c.is, lost)
		}
	}
}

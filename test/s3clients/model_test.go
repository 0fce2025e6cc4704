package s3clients

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"hexad/test/services"
)

const s3Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// model is Amazon's published description of S3, as botocore ships it.
type model struct {
	Operations map[string]struct{ Output member }
	Shapes     map[string]shape
}

type shape struct {
	Type      string
	Members   members
	Member    member // of a list
	Required  []string
	Flattened bool
	Payload   string
	Enum      []string
}

type member struct {
	name                          string
	Shape, Location, LocationName string
	XMLAttribute, Flattened       bool
}

func (m member) element() string { return cmp.Or(m.LocationName, m.name) }

// members keeps the order in which the model lists them.
type members []member

func (m *members) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	_, err := decoder.Token()
	for err == nil && decoder.More() {
		var name json.Token
		if name, err = decoder.Token(); err == nil {
			*m = append(*m, member{name: fmt.Sprint(name)})
			err = decoder.Decode(&(*m)[len(*m)-1])
		}
	}
	return err
}

func loadModel(t *testing.T) (m model) {
	pattern := filepath.Join(services.Clients(t, "python", "python/requirements.txt"), "lib/*/site-packages/botocore/data/s3/2006-03-01/service-2.json.gz")
	paths, _ := filepath.Glob(pattern)
	if len(paths) != 1 {
		t.Fatalf("%s matches %d files", pattern, len(paths))
	}
	file, err := os.Open(paths[0])
	must(t, err)
	defer file.Close()
	text, err := gzip.NewReader(file)
	must(t, err)
	must(t, json.NewDecoder(text).Decode(&m))
	// The model gives a version no class but STANDARD, though it has an object's.
	m.Shapes["ObjectVersionStorageClass"] = m.Shapes["ObjectStorageClass"]
	return m
}

type node struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []node     `xml:",any"`
}

// faults lists where a reply to an operation departs from the model.
func (m *model) faults(operation string, reply []byte) []string {
	var root node
	if err := xml.Unmarshal(reply, &root); err != nil {
		return []string{err.Error()}
	}
	output := m.Shapes[m.Operations[operation].Output.Shape]
	if output.Payload != "" || operation == "GetBucketLocation" { // the root is itself the one member
		output = m.Shapes[output.Members[slices.IndexFunc(output.Members, func(m member) bool { return m.Location == "" })].Shape]
	}
	return m.check(root.XMLName.Local, &root, output)
}

func (m *model) check(path string, n *node, s shape) (faults []string) {
	if n.XMLName.Space != s3Namespace {
		faults = append(faults, fmt.Sprintf("%s is in the namespace %q", path, n.XMLName.Space))
	}
	switch s.Type {
	case "structure":
		return append(faults, m.checkMembers(path, n, s)...)
	case "list":
		for _, item := range n.Children {
			if item.XMLName.Local != s.Member.LocationName {
				faults = append(faults, path+" holds "+item.XMLName.Local)
			}
			faults = append(faults, m.check(path+"/"+item.XMLName.Local, &item, m.Shapes[s.Member.Shape])...)
		}
		return faults
	}
	form := map[string]string{"timestamp": `\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{3})?Z`, "integer": `\d+`, "long": `\d+`, "boolean": "true|false"}[s.Type]
	if s.Enum != nil {
		form = strings.Join(s.Enum, "|")
	}
	if n.Children != nil || form != "" && !regexp.MustCompile(`^(`+form+`)$`).MatchString(n.Text) {
		faults = append(faults, fmt.Sprintf("%s is %q, which is no %s", path, n.Text, s.Type))
	}
	return faults
}

// place is where an element belongs. In two replies Amazon departs from its own model, and
// clients rely on that: Owner comes before Buckets, and versions and markers are in one sequence.
func place(path string, s shape, element string) int {
	if path == "ListAllMyBucketsResult" && element == "Owner" {
		return 0
	}
	if path == "ListVersionsResult" && element == "DeleteMarker" {
		element = "Version"
	}
	return slices.IndexFunc(s.Members, func(m member) bool { return m.element() == element })
}

func (m *model) checkMembers(path string, n *node, s shape) (faults []string) {
	last, seen := 0, map[string]bool{}
	for _, child := range n.Children {
		name := child.XMLName.Local
		at := slices.IndexFunc(s.Members, func(m member) bool { return m.element() == name && m.Location == "" })
		if at < 0 {
			faults = append(faults, path+" has the unknown element "+name)
			continue
		}
		inner := m.Shapes[s.Members[at].Shape]
		if inner.Flattened || s.Members[at].Flattened {
			inner = m.Shapes[inner.Member.Shape]
		} else if seen[s.Members[at].name] {
			faults = append(faults, path+" repeats "+name)
		}
		if place(path, s, name) < last {
			faults = append(faults, path+" has "+name+" out of order")
		}
		last, seen[s.Members[at].name] = place(path, s, name), true
		faults = append(faults, m.check(path+"/"+name, &child, inner)...)
	}
	for _, member := range s.Members {
		inAttribute := member.XMLAttribute && slices.ContainsFunc(n.Attrs, func(a xml.Attr) bool { return strings.HasSuffix(member.LocationName, ":"+a.Name.Local) })
		if slices.Contains(s.Required, member.name) && !seen[member.name] && !inAttribute {
			faults = append(faults, path+" lacks "+member.element())
		}
	}
	return faults
}

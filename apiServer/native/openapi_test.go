package native

import (
	"encoding/json"
	"maps"
	"net/http"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	s := newSite(t, setup{config: Config{Routes: addedRoutes()}})
	type parameter struct {
		Ref      string `json:"$ref"`
		Name, In string
	}
	var document struct {
		Paths map[string]map[string]struct {
			Summary    string
			Parameters []parameter
			Security   *[]json.RawMessage
		}
		Components struct{ Parameters map[string]parameter }
	}
	served := []byte(s.get("/openapi.json").body)
	if err := json.Unmarshal(served, &document); err != nil {
		t.Fatal(err)
	}
	for _, route := range s.handler.Routes() {
		operation := document.Paths[route.openAPIPath()][strings.ToLower(route.Method)]
		delete(document.Paths[route.openAPIPath()], strings.ToLower(route.Method))
		in := map[string][]string{}
		for _, p := range operation.Parameters {
			if p.Ref != "" {
				p = document.Components.Parameters[path.Base(p.Ref)]
			}
			in[p.In] = append(in[p.In], p.Name)
		}
		if operation.Summary == "" || !slices.Equal(in["query"], route.parameters) || strings.Join(in["path"], " ") != route.wildcard || (operation.Security != nil) != (route.Need >= NeedNoKey) {
			t.Errorf("%s %s takes %v, but is described as %+v", route.Method, route.Pattern, route.parameters, operation)
		}
	}
	for path, operations := range document.Paths {
		if len(operations) > 0 {
			t.Errorf("%v %s is described but not served", slices.Collect(maps.Keys(operations)), path)
		}
	}

	var targets struct {
		Components map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal(served, &targets); err != nil {
		t.Fatal(err)
	}
	for _, reference := range regexp.MustCompile(`"#/components/(\w+)/([^"]+)"`).FindAllStringSubmatch(string(served), -1) {
		if targets.Components[reference[1]][reference[2]] == nil {
			t.Errorf("%s refers to nothing", reference[0])
		}
	}
}

func TestTheManualHasEveryErrorCode(t *testing.T) {
	manual, err := os.ReadFile("../../docs/api.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range answers() {
		if !strings.Contains(string(manual), "`"+row.code+"`") {
			t.Errorf("docs/api.md lacks %s", row.code)
		}
	}
}

func TestMalformedRoutesAreRefused(t *testing.T) {
	for _, pattern := range []string{"relative", "/a/{x}/b", "/a/{x}/{y}", "/a{x}", "/a/{}", "/a/{x", "/search/", "/objects/{other}"} {
		if _, err := compile(append(new(Handler).ownRoutes(), Route{Method: "GET", Pattern: pattern, Handler: http.NotFoundHandler()})); err == nil {
			t.Errorf("%s was accepted", pattern)
		}
	}
}

package native

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"strings"
)

//go:embed openapi.json
var openAPIFile string

// openAPIPath is a pattern as OpenAPI writes it.
func (route *Route) openAPIPath() string { return strings.Replace(route.Pattern, "...}", "}", 1) }

// describe returns openapi.json, with a short entry for each added route that the
// file does not describe.
func describe(added []Route) ([]byte, error) {
	var document map[string]json.RawMessage
	var paths map[string]map[string]json.RawMessage
	err := json.Unmarshal([]byte(openAPIFile), &document)
	if err == nil {
		err = json.Unmarshal(document["paths"], &paths)
	}
	if err != nil {
		return nil, fmt.Errorf("reading openapi.json: %w", err)
	}
	for _, route := range added {
		path, method := route.openAPIPath(), strings.ToLower(route.Method)
		if paths[path] == nil {
			paths[path] = map[string]json.RawMessage{}
		}
		if paths[path][method] == nil {
			paths[path][method] = outline(route)
		}
	}
	if document["paths"], err = json.Marshal(paths); err != nil {
		return nil, err
	}
	return json.MarshalIndent(document, "", " ")
}

func outline(route Route) json.RawMessage {
	summary, _ := json.Marshal(route.Summary) // a string always encodes
	text := `{"summary":` + string(summary)
	if _, wildcard, found := strings.Cut(route.openAPIPath(), "{"); found {
		text += fmt.Sprintf(`,"parameters":[{"name":%q,"in":"path","required":true,"schema":{"type":"string"}}]`, strings.TrimSuffix(wildcard, "}"))
	}
	if route.Need == NeedNothing || route.Need == NeedNoKey {
		text += `,"security":[]`
	}
	return json.RawMessage(text + `,"responses":{"2XX":{"description":"Done."},"default":{"$ref":"#/components/responses/Problem"}}}`)
}

func (h *Handler) serveOpenAPI(c *call) error {
	c.describeJSON("application/json")
	_, _ = c.w.Write(h.openAPI)
	return nil
}

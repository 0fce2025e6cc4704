package catalog_test

import (
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"hexad/lib/catalog"
	"hexad/lib/catalog/catalogtest"
)

type Common struct {
	Keep int `json:"keep,omitempty"`
}

type rule struct {
	Prefix string            `json:"prefix,omitempty"`
	Tags   map[string]string `json:"tags,omitempty"`
}

// shapes has a field of each form that can hold others.
type shapes struct {
	Common
	Created time.Time       `json:"created,omitzero"`
	Sealed  []byte          `json:"sealed,omitempty"`
	List    []rule          `json:"list,omitempty"`
	Named   map[string]rule `json:"named,omitempty"`
	Inner   rule            `json:"inner,omitzero"`
	Maybe   *rule           `json:"maybe,omitempty"`
	Known   string          `json:"known?,omitempty"`
	Hidden  string          `json:"-"`
}

func collection(body string) catalog.Record {
	return catalog.Record{Kind: catalog.KindCollection, Key: "c", Body: []byte(body)}
}

const grown = `{"created":"2030-01-02T00:00:00Z","inner":{"c?":3,"prefix":"i"},"keep":1,"known?":"k",` +
	`"list":[{"prefix":"x","d?":4},{"prefix":"y","tags":{"any":"?"}},{"prefix":"x","e?":5}],` +
	`"maybe":{"f?":6},"named":{"n/":{"g?":7}},"sealed":"AA==","top?":{"anything":9007199254740993}}`

func TestIgnorableFieldsAreKept(t *testing.T) {
	for _, c := range []struct {
		change   func(*shapes)
		from, to string
	}{
		{func(*shapes) {}, "", ""},
		{func(s *shapes) { s.Keep = 0 }, `"keep":1,`, ""},
		{func(s *shapes) { s.Known = "" }, `"known?":"k",`, ""},
		{func(s *shapes) { s.Created = time.Time{} }, `"created":"2030-01-02T00:00:00Z",`, ""},
		{func(s *shapes) { s.Sealed = []byte{255} }, `AA==`, `/w==`},
		{func(s *shapes) { s.Inner.Prefix = "" }, `,"prefix":"i"`, ""},
		{func(s *shapes) { s.Maybe.Prefix = "m" }, `"f?":6`, `"f?":6,"prefix":"m"`},
		{func(s *shapes) { s.Maybe = nil }, `"maybe":{"f?":6},`, ""},
		{func(s *shapes) { s.Named["n/"], s.Named["o"] = rule{Prefix: "n"}, rule{} }, `"g?":7}`, `"g?":7,"prefix":"n"},"o":{}`},
		{func(s *shapes) { s.List = slices.Insert(s.List, 0, rule{}) }, `"list":[`, `"list":[{},`},
		{func(s *shapes) { s.List = slices.Delete(s.List, 1, 2) }, `{"prefix":"y","tags":{"any":"?"}},`, ""},
		{func(s *shapes) { s.List[2].Prefix = "z" }, `"x","e?":5`, `"z"`},
	} {
		row, err := catalog.DecodeRow[shapes](collection(grown))
		catalogtest.Check(t, err)
		catalogtest.Equal(t, "unknown fields", row.Unknown, map[string]json.RawMessage{
			"/inner/c?": []byte("3"), "/list/0/d?": []byte("4"), "/list/2/e?": []byte("5"), "/maybe/f?": []byte("6"),
			"/named/n~1/g?": []byte("7"), "/top?": []byte(`{"anything":9007199254740993}`),
		})
		c.change(&row.Value)
		body, err := catalog.EncodeRow(collection(grown), row.Value)
		catalogtest.Check(t, err)
		catalogtest.Equal(t, "body", string(body), strings.Replace(grown, c.from, c.to, 1))
	}
}

func TestRequiredFieldsAreRefused(t *testing.T) {
	for _, name := range []string{"top", "c", "d", "e", "f", "g"} {
		for _, required := range []string{name, "Hidden", "Common"} {
			record := collection(strings.Replace(grown, `"`+name+`?"`, `"`+required+`"`, 1))
			_, err := catalog.DecodeRow[shapes](record)
			catalogtest.WantError(t, err, catalog.ErrUnavailable)
			if catalogtest.WantError(t, err, catalog.ErrFormat); !strings.Contains(err.Error(), "/"+required+`"`) {
				t.Errorf("%v does not name %s", err, required)
			}
			_, err = catalog.EncodeRow(record, shapes{})
			catalogtest.WantError(t, err, catalog.ErrFormat)

			record.Kind = catalog.KindUpkeep
			_, err = catalog.DecodeRow[shapes](record)
			catalogtest.Check(t, err)
		}
	}
}

func FuzzRewriteRow(f *testing.F) {
	for _, body := range []string{grown, `{"list":[{"filter":1}]}`, `{"inner":null,"list":[null],"a?":"<"}`, `{"KEEP":1}`, `{} x`, `null`} {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		row, err := catalog.DecodeRow[shapes](collection(body))
		if err != nil {
			return
		}
		rewritten, err := catalog.EncodeRow(collection(body), row.Value)
		if err != nil {
			return // a time that can be read and not written
		}
		again, err := catalog.DecodeRow[shapes](collection(string(rewritten)))
		catalogtest.Check(t, err)
		if len(again.Unknown) != len(row.Unknown) || again.Value.Keep != row.Value.Keep || !json.Valid([]byte(body)) {
			t.Errorf("%s became %s", body, rewritten)
		}
	})
}

func TestEveryKindSaysHowItIsKept(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "kinds.go", nil, 0)
	catalogtest.Check(t, err)
	var declared []catalog.Kind
	ast.Inspect(file, func(node ast.Node) bool {
		if spec, ok := node.(*ast.ValueSpec); ok && strings.HasPrefix(spec.Names[0].Name, "Kind") {
			name, err := strconv.Unquote(spec.Values[0].(*ast.BasicLit).Value)
			catalogtest.Check(t, err)
			declared = append(declared, catalog.Kind(name))
		}
		return true
	})
	listed := catalog.Kinds(func(catalog.Kind) bool { return true })
	catalogtest.Equal(t, "kinds", slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(declared)))
	// A record that a backup brings back must not miss the changes since.
	catalogtest.Equal(t, "kinds that are only backed up", catalog.Kinds(func(k catalog.Kind) bool { return k.BackedUp() && !k.Journaled() }), nil)
}

package release

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	apidiffPackage = "golang.org/x/exp/cmd/apidiff"
	apidiffVersion = "v0.0.0-20261211212107-2c960c75c82f"
)

// apidiff is not a tool of go.mod, where it would raise the version of a module
// that the product uses.
func apidiff(t *testing.T) string {
	name := "apidiff-" + apidiffVersion + "-" + toolchain()
	return filepath.Join(cached(t, name, func(target string) {
		install := goCommand(t.TempDir(), "install", apidiffPackage+"@"+apidiffVersion)
		install.Env = append(install.Env, "GOBIN="+target)
		output(t, install)
	}), "apidiff")
}

func TestGoAPI(t *testing.T) {
	t.Parallel()
	released, today := editions(t)
	tool := apidiff(t)
	export := func(e edition) string {
		return e.derive(t, "api-"+apidiffVersion, func(target string) { output(t, inModule(e.source, tool, "-m", "-w", target, "hexad")) })
	}
	// It exits with 0 whatever it finds.
	report := output(t, inModule(today.source, tool, "-m", "-incompatible", export(released), export(today)))
	commands := slices.DeleteFunc(released.packages(t), func(p goPackage) bool { return p.Name != "main" })
	for line := range strings.Lines(report) {
		if !slices.ContainsFunc(commands, func(p goPackage) bool { return p.isSubjectOf(line) }) {
			t.Errorf("incompatible with the release: %s", strings.TrimSpace(line))
		}
	}
}

// goPackage is an entry of "go list".
type goPackage struct {
	ImportPath, Name, Dir string
	GoFiles               []string
}

func (e edition) packages(t *testing.T) (all []goPackage) {
	listing := output(t, goCommand(e.source, "list", "-json=ImportPath,Name,Dir,GoFiles", "./..."))
	for decoder := json.NewDecoder(strings.NewReader(listing)); decoder.More(); {
		all = append(all, goPackage{})
		check(t, decoder.Decode(&all[len(all)-1]))
	}
	return all
}

// isSubjectOf reports whether a line of apidiff is about this package.
func (p goPackage) isSubjectOf(line string) bool {
	return strings.HasPrefix(line, "- package "+p.ImportPath+":") || strings.HasPrefix(line, "- ./"+strings.TrimPrefix(p.ImportPath, "hexad/")+".")
}

// jsonTypes lists the exported structs that name a field for JSON.
func (p goPackage) jsonTypes(t *testing.T) (names []string) {
	tagged := func(field *ast.Field) bool { return field.Tag != nil && strings.Contains(field.Tag.Value, `json:"`) }
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		check(t, err)
		ast.Inspect(file, func(node ast.Node) bool {
			if spec, ok := node.(*ast.TypeSpec); ok && spec.Name.IsExported() && spec.TypeParams == nil {
				if fields, ok := spec.Type.(*ast.StructType); ok && slices.ContainsFunc(fields.Fields.List, tagged) {
					names = append(names, spec.Name.Name)
				}
			}
			_, function := node.(*ast.FuncDecl)
			return !function
		})
	}
	return names
}

// TestJSONNames covers the fields that only a failure or a rare state shows.
// apidiff does not look at tags. A program asks the types, so they may move.
func TestJSONNames(t *testing.T) {
	t.Parallel()
	released, _ := editions(t)
	var imports, types strings.Builder
	for i, p := range released.packages(t) {
		if p.Name == "main" || strings.Contains(p.ImportPath+"/", "/internal/") {
			continue
		}
		names := p.jsonTypes(t)
		if len(names) > 0 {
			fmt.Fprintf(&imports, "import p%d %q\n", i, p.ImportPath)
		}
		for _, name := range names {
			fmt.Fprintf(&types, "\tadd[p%d.%s](%q)\n", i, name, p.ImportPath+"."+name)
		}
	}
	list := filepath.Join(t.TempDir(), "types.go")
	check(t, os.WriteFile(list, fmt.Appendf(nil, "package main\n%sfunc addTypes() {\n%s}\n", &imports, &types), 0o600))
	main := filepath.Join(filepath.Dir(list), "main.go")
	check(t, os.WriteFile(main, []byte(readFile(t, "testdata", "jsonnames.go")), 0o600))

	compareEditions(t, func(t *testing.T, e edition) (found facts) {
		check(t, json.Unmarshal([]byte(output(t, goCommand(e.source, "run", main, list))), &found))
		return found
	})
}

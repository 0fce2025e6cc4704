package release

import (
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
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
	packages := released.packages(t)
	was, is := describeTypes(t, released, packages), describeTypes(t, today, packages)

	t.Run("apidiff", func(t *testing.T) {
		tool := apidiff(t)
		export := func(e edition) string {
			return e.derive(t, "api-"+apidiffVersion, func(target string) { output(t, inModule(e.source, tool, "-m", "-w", target, "hexad")) })
		}
		// It exits with 0 whatever it finds.
		for line := range strings.Lines(output(t, inModule(today.source, tool, "-m", "-incompatible", export(released), export(today)))) {
			line = strings.TrimSpace(line)
			inCommand := slices.ContainsFunc(packages, func(p goPackage) bool { return p.Name == "main" && p.isSubjectOf(line) })
			if !inCommand && !onlyMoved(line, is.Released) {
				t.Errorf("incompatible with the release: %s", line)
			}
		}
	})
	// apidiff does not look inside a type that has moved to another package.
	t.Run("members", func(t *testing.T) { wantKept(t, was.Members, is.Members) })
	// Nor at tags. This covers the fields that only a failure or a rare state shows.
	t.Run("JSON", func(t *testing.T) { wantKept(t, was.JSON, is.JSON) })
}

// onlyMoved reports whether a line of apidiff is about nothing but types that have
// left an alias behind. released gives their old names by their new ones.
func onlyMoved(line string, released map[string]string) bool {
	change := regexp.MustCompile(`^- \./([\w/]+)\.\S+: changed from (.+) to (.+)$`).FindStringSubmatch(line)
	if change == nil {
		return false
	}
	spell := func(text string) string {
		return regexp.MustCompile(`\w[\w/.]*`).ReplaceAllStringFunc(text, func(name string) string {
			if !strings.Contains(name, ".") {
				name = "hexad/" + change[1] + "." + name
			}
			return cmp.Or(released[name], name)
		})
	}
	return spell(change[2]) == spell(change[3])
}

func TestOnlyMovesAreExcused(t *testing.T) {
	released := map[string]string{"hexad/a/internal/x.New": "hexad/a.Old", "hexad/b.Other": "hexad/a.Second"}
	for line, want := range map[string]bool{
		"- ./a.Old: changed from Old to hexad/a/internal/x.New":                                      true,
		"- ./b.(*T).F: changed from func(...hexad/a.Old) int to func(...hexad/a/internal/x.New) int": true,
		"- ./b.F: changed from func(hexad/a.Second) to func(Other)":                                  true,
		"- ./b.F: changed from func(hexad/a.Old) int to func(hexad/a/internal/x.New) int64":          false,
		"- ./b.F: changed from func(hexad/a.Old) to func(*hexad/a/internal/x.New)":                   false,
		"- ./b.F: changed from func(hexad/a.Second) to func(hexad/a/internal/x.New)":                 false,
		"- ./a.Most: value changed from 50 to 60":                                                    false,
		"- ./a.Old: removed": false,
	} {
		if onlyMoved(line, released) != want {
			t.Errorf("%s: want %t", line, want)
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

// exportedTypes leaves out generic types.
func (p goPackage) exportedTypes(t *testing.T) (names []string) {
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		check(t, err)
		ast.Inspect(file, func(node ast.Node) bool {
			if spec, ok := node.(*ast.TypeSpec); ok && spec.Name.IsExported() && spec.TypeParams == nil {
				names = append(names, spec.Name.Name)
			}
			_, function := node.(*ast.FuncDecl)
			return !function
		})
	}
	return names
}

// typeFacts is what testdata/types.go prints.
type typeFacts struct {
	Members, JSON facts
	Released      map[string]string
}

// describeTypes runs a program that names each type of the release's packages. It
// does not compile if the edition lacks one.
func describeTypes(t *testing.T, e edition, released []goPackage) (found typeFacts) {
	var imports, calls strings.Builder
	for i, p := range released {
		if p.Name == "main" || strings.Contains(p.ImportPath+"/", "/internal/") {
			continue
		}
		names := p.exportedTypes(t)
		if len(names) > 0 {
			fmt.Fprintf(&imports, "import p%d %q\n", i, p.ImportPath)
		}
		for _, name := range names {
			fmt.Fprintf(&calls, "\tadd[p%d.%s](d, %q)\n", i, name, p.ImportPath+"."+name)
		}
	}
	dir, run := t.TempDir(), []string{"run"}
	for name, text := range map[string]string{
		"main.go": readFile(t, "testdata", "types.go"),
		"list.go": fmt.Sprintf("package main\n%sfunc addTypes(d *description) {\n%s}\n", &imports, &calls),
	} {
		run = append(run, filepath.Join(dir, name))
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	check(t, json.Unmarshal([]byte(output(t, goCommand(e.source, run...))), &found))
	return found
}

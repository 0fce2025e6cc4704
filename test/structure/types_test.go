// Package structure checks rules about the shape of the project's code.
package structure

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

// A type beyond either limit has more than one job. Split it into types that each
// hold only what they need.
const (
	maxMethods = 35
	maxFiles   = 8
)

func TestNoTypeIsTooLarge(t *testing.T) {
	types := declaredMethods(t, os.DirFS("../.."))
	if _, found := types["lib/shard/disk.Store"]; !found {
		t.Fatal("the project's source was not found")
	}
	// These are over a limit and still have to be split. The list may only get shorter.
	for _, name := range []string{
		"apiServer/native.Handler",
		"apiServer/native.call",
		"lib/catalog/elastic.Catalog",
		"lib/catalog/elastic.index",
		"lib/catalog/embedded.Catalog",
		"lib/cluster.Cluster",
	} {
		complaints := tooLarge(map[string]methods{name: types[name]})
		if len(complaints) == 0 {
			t.Errorf("%s is within the limits now: take it off the list in this test", name)
		}
		for _, complaint := range complaints {
			t.Log("still to be split:", complaint)
		}
		delete(types, name)
	}
	for _, complaint := range tooLarge(types) {
		t.Error(complaint)
	}
}

func TestTheLimitsAreApplied(t *testing.T) {
	source := fstest.MapFS{}
	declare := func(dir, receiver string, methods, files int) {
		for i := range methods {
			name := fmt.Sprintf("%s/%d.go", dir, i%files)
			if source[name] == nil {
				source[name] = &fstest.MapFile{Data: []byte("package p\n")}
			}
			source[name].Data = fmt.Appendf(source[name].Data, "func (%s) m%d() {}\n", receiver, i)
		}
	}
	declare("fits", "*T", maxMethods, maxFiles)
	declare("long", "t *T[K, V]", maxMethods+1, 1)
	declare("spread", "T", maxFiles+1, maxFiles+1)
	want := []string{"long.T has 36 methods, and the limit is 35", "spread.T has methods in 9 files, and the limit is 8"}
	if got := tooLarge(declaredMethods(t, source)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// methods are those declared on one type. One that is declared once for each
// operating system counts once.
type methods struct{ names, files map[string]bool }

func tooLarge(types map[string]methods) (complaints []string) {
	for _, name := range slices.Sorted(maps.Keys(types)) {
		if n := len(types[name].names); n > maxMethods {
			complaints = append(complaints, fmt.Sprintf("%s has %d methods, and the limit is %d", name, n, maxMethods))
		}
		if n := len(types[name].files); n > maxFiles {
			complaints = append(complaints, fmt.Sprintf("%s has methods in %d files, and the limit is %d", name, n, maxFiles))
		}
	}
	return complaints
}

// declaredMethods reads every Go file but tests, and names types as directory.Type.
func declaredMethods(t *testing.T, source fs.FS) map[string]methods {
	t.Helper()
	types := make(map[string]methods)
	for _, name := range goFiles(t, source) {
		text, err := fs.ReadFile(source, name)
		if err != nil {
			t.Fatal(err)
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, declaration := range file.Decls {
			method, ok := declaration.(*ast.FuncDecl)
			if !ok || method.Recv == nil {
				continue
			}
			owner := path.Dir(name) + "." + typeName(method.Recv.List[0].Type)
			if _, known := types[owner]; !known {
				types[owner] = methods{make(map[string]bool), make(map[string]bool)}
			}
			types[owner].names[method.Name.Name], types[owner].files[name] = true, true
		}
	}
	return types
}

// goFiles leaves out tests, and the directories that hold no code of the project.
func goFiles(t *testing.T, source fs.FS) (names []string) {
	t.Helper()
	err := fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		switch base := path.Base(name); {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (base[0] == '.' || slices.Contains([]string{"testdata", "vendor", "node_modules"}, base)):
			return fs.SkipDir
		case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
			names = append(names, name)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

// typeName returns the T of a receiver such as *T[K, V].
func typeName(receiver ast.Expr) string {
	for node := range ast.Preorder(receiver) {
		if name, ok := node.(*ast.Ident); ok {
			return name.Name
		}
	}
	return ""
}

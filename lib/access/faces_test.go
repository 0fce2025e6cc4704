package access

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The short forms know nothing of the store, so a face that used one could disagree
// with Authorize.
func TestFacesAskOnlyTheAuthoriser(t *testing.T) {
	shortForms := []string{"MayRead", "MayWrite", "MayAdmin", "Sees", "Readable", "MayReadContent", "Public", "Rights"}
	files, asked := token.NewFileSet(), 0
	err := filepath.WalkDir("../../apiServer", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, declaration := range file.Decls {
			function, _ := declaration.(*ast.FuncDecl)
			for node := range ast.Preorder(declaration) {
				switch name, call := calledMethod(node); {
				case name == "Authorize":
					asked++
				case name == "Readable" && takesTheTime(call): // catalog.Version has one too
				case name == "Rights" && function != nil && function.Name.Name == "whoami":
				case slices.Contains(shortForms, name):
					t.Errorf("%s calls %s; name an Action and ask Guard.Authorize", files.Position(node.Pos()), name)
				}
			}
		}
		return nil
	})
	if err != nil || asked == 0 {
		t.Errorf("the faces call Authorize %d times: %v", asked, err)
	}
}

func calledMethod(node ast.Node) (string, *ast.CallExpr) {
	if call, ok := node.(*ast.CallExpr); ok {
		if method, ok := call.Fun.(*ast.SelectorExpr); ok {
			return method.Sel.Name, call
		}
	}
	return "", nil
}

func takesTheTime(call *ast.CallExpr) bool {
	if len(call.Args) != 1 {
		return false
	}
	variable, _ := call.Args[0].(*ast.Ident)
	method, _ := calledMethod(call.Args[0])
	return method == "Now" || variable != nil && variable.Name == "now"
}

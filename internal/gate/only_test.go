package gate_test

import (
	"fmt"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// reads are the methods of a catalog that change no name. One that is added later counts as
// a change until it is listed here.
var reads = []string{
	"Latest", "Get", "Versions", "List", "Usage", "Referenced",
	"GetRecord", "PutRecord", "DeleteRecord", "ScanRecords", "ClusterID", "AdoptClusterID", "OnReplace", "Tidy", "Close",
}

func TestOnlyTheGateChangesNames(t *testing.T) {
	config := &packages.Config{
		Mode: packages.NeedName | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo,
		Env:  append(os.Environ(), "CGO_ENABLED=0"), // as shipped, which is also what the build cache has
	}
	loaded, err := packages.Load(config, "hexad/apiServer/...", "hexad/cmd/...", "hexad/dataServer/...", "hexad/internal/...", "hexad/lib/...")
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("loading the packages: %v", err)
	}
	contract := loaded[slices.IndexFunc(loaded, func(p *packages.Package) bool { return p.PkgPath == "hexad/lib/catalog" })].Types.Scope()
	var changes []*types.Func
	for _, name := range []string{"Catalog", "Editor"} {
		for method := range contract.Lookup(name).Type().Underlying().(*types.Interface).Methods() {
			if !slices.Contains(reads, method.Name()) {
				changes = append(changes, method)
			}
		}
	}

	// A replay is made of changes that have passed the gate before.
	var replays []*types.Func
	slots := loaded[slices.IndexFunc(loaded, func(p *packages.Package) bool { return p.PkgPath == "hexad/internal/slot" })].Types.Scope()
	for method := range slots.Lookup("Shared").Type().Underlying().(*types.Interface).Methods() {
		if method.Name() == "Replay" || method.Name() == "Confirm" {
			replays = append(replays, method)
		}
	}

	inGate, inJournal := 0, 0
	for _, p := range loaded {
		if p.PkgPath == "hexad/internal/slot/slottest" { // a contract suite, as lib/catalog/catalogtest is
			continue
		}
		for name, used := range p.TypesInfo.Uses {
			var fault string
			switch method, _ := used.(*types.Func); {
			case method != nil && changesName(method, changes) && p.PkgPath == "hexad/internal/gate":
				inGate++
			case method != nil && changesName(method, changes) && !strings.HasPrefix(p.PkgPath, "hexad/lib/catalog"):
				fault = "changes a name without the gate"
			case method != nil && changesName(method, replays) && p.PkgPath == "hexad/internal/journal":
				inJournal++
			case method != nil && changesName(method, replays) && !strings.HasPrefix(p.PkgPath, "hexad/lib/catalog"):
				fault = "writes a slot without the journal"
			case fmt.Sprint(used) == "const hexad/internal/gate.Put hexad/internal/gate.Kind" && p.PkgPath != "hexad/internal/gate" && p.PkgPath != "hexad/lib/object":
				fault = "refers to content without object.Store.Refer"
			}
			if fault != "" {
				t.Errorf("%s: %s %s", p.Fset.Position(name.Pos()), used.Name(), fault)
			}
		}
	}
	if inGate < len(changes) || inJournal < 2 {
		t.Errorf("only %d of the gate's own calls and %d of the journal's were recognised, so others would be missed too", inGate, inJournal)
	}
}

// changesName goes by a method's name and signature, so that it also finds a call through a
// catalog's own type, or through an interface made up for the purpose.
func changesName(method *types.Func, changes []*types.Func) bool {
	receiver := method.Signature().Recv()
	if receiver == nil || receiver.Type().String() == "hexad/lib/object.Checked" { // which forwards to the gate
		return false
	}
	return slices.ContainsFunc(changes, func(change *types.Func) bool {
		return method.Name() == change.Name() && types.Identical(method.Type(), change.Type())
	})
}

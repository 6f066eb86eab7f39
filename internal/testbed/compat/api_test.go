package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

var publicPackages = []string{"./sender", "./receiver", "./store", "./rate", "./codec/..."}

func TestExportedNamesStayCompatible(t *testing.T) {
	setUp(t)
	for _, change := range breakingChanges(loadAPI(t, release), loadAPI(t, current)) {
		t.Errorf("programs that import the release would break: %s", change)
	}
}

func loadAPI(t *testing.T, v version) *apidiff.Module {
	t.Helper()
	config := &packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: v.source(), BuildFlags: []string{noVersionStamp}}
	loaded, err := packages.Load(config, publicPackages...)
	must(t, err)
	if len(loaded) < len(publicPackages) {
		t.Fatalf("%v matches only %v in the %s version", publicPackages, loaded, v)
	}
	module := &apidiff.Module{Path: "downpour"}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatalf("%s of the %s version: %v", p, v, p.Errors)
		}
		module.Packages = append(module.Packages, p.Types)
	}
	return module
}

func breakingChanges(before, after *apidiff.Module) (messages []string) {
	for _, change := range apidiff.ModuleChanges(before, after).Changes {
		if !change.Compatible && !onlyMoved(change.Message) {
			messages = append(messages, change.Message)
		}
	}
	slices.Sort(messages)
	return messages
}

var (
	typeChange      = regexp.MustCompile(`: changed from (.+) to (.+)$`)
	internalFolders = regexp.MustCompile(`downpour/(\w+/)*internal/(\w+/)*`)
)

// onlyMoved reports whether a message of apidiff is about two types that differ
// only in the folder of an internal package. No other module can name such a
// package, so none can notice that it has moved.
func onlyMoved(message string) bool {
	match := typeChange.FindStringSubmatch(message)
	if match == nil || match[1] == match[2] {
		return false
	}
	return internalFolders.ReplaceAllString(match[1], "internal/") == internalFolders.ReplaceAllString(match[2], "internal/")
}

func TestBreakingChangesAreToldFromHarmlessOnes(t *testing.T) {
	const source = `package store
		import "downpour/internal/index"
		const Limit = 8
		type Info struct{ Name string }
		func (Info) Write(r index.Record, size int) {}
		func List() {}`
	for _, c := range []struct{ name, from, to, want string }{
		{"a moved internal package", "internal/index", "internal/protocol/index", ""},
		{"an added field", "Name string", "Name, Path string", ""},
		{"a removed function", "func List", "func list", "List: removed"},
		{"a removed method", ") Write", ") write", "Write: removed"},
		{"a removed field", "Name string", "", "Name: removed"},
		{"a removed constant", "const Limit = 8", "", "Limit: removed"},
		{"a changed constant", "= 8", "= 9", "Limit: value changed"},
		{"another internal type", "index.Record", "index.Digest", "Write: changed"},
		{"a changed parameter", "size int", "size int64", "Write: changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			// In every case the package has also moved, which must hide nothing.
			changed := strings.Replace(strings.Replace(source, c.from, c.to, 1), "internal/index", "internal/protocol/index", 1)
			got := strings.Join(breakingChanges(sampleAPI(t, source), sampleAPI(t, changed)), "\n")
			if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
				t.Errorf("the breaking changes are %q, want %q", got, c.want)
			}
		})
	}
}

// sampleAPI returns a module whose only public package has the given source.
func sampleAPI(t *testing.T, source string) *apidiff.Module {
	t.Helper()
	store, err := typeCheck("downpour/store", source)
	must(t, err)
	return &apidiff.Module{Path: "downpour", Packages: []*types.Package{store}}
}

func typeCheck(path, source string) (*types.Package, error) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, "sample.go", source, 0)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: sampleImporter{}}).Check(path, positions, []*ast.File{file}, nil)
}

// A sampleImporter finds the same small package under every path.
type sampleImporter struct{}

func (sampleImporter) Import(path string) (*types.Package, error) {
	return typeCheck(path, "package index; type Record struct{}; type Digest [32]byte")
}

package layers

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// A seed replays only if the protocol's code runs in the order that its caller chooses.
func TestProtocolStartsNoGoroutines(t *testing.T) {
	positions := token.NewFileSet()
	parsed := 0
	err := filepath.WalkDir("../../protocol", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		parsed++
		for node := range ast.Preorder(file) {
			if _, starts := node.(*ast.GoStmt); starts {
				t.Errorf("%s: the protocol starts no goroutines, so leave that to its caller", positions.Position(node.Pos()))
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	if parsed == 0 {
		t.Error("found no source files in internal/protocol")
	}
}

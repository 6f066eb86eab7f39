// Command metadata prints the figures of docs/design/compression.md. It needs the go and
// zstd commands, and uses the source tree that Go installs as its data.
package main

import (
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	log.SetFlags(0)
	out, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		log.Fatalf("cannot find the Go source tree: %v", err)
	}
	tree := filepath.Join(strings.TrimSpace(string(out)), "src")
	for _, figures := range []func(tree string) error{messageFigures, listingSizes, listingSpeeds} {
		if err := figures(tree); err != nil {
			log.Fatal(err)
		}
		fmt.Println()
	}
}

//go:build !linux

package netns

import (
	"errors"
	"os/exec"
	"testing"
)

var errNotLinux = errors.New("only Linux has network namespaces")

func startIsolated(*exec.Cmd) error { return errNotLinux }

func newNamespace(t *testing.T) string {
	t.Skip(errNotLinux)
	return ""
}

func visit(t *testing.T, _ string, _ func()) { t.Skip(errNotLinux) }

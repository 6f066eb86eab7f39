// Package compat holds the tests that keep the working tree compatible with the
// release. They build the release from the git history, and run both programs
// against each other as real processes. They also compare the exported names, the
// commands, the flags and the config keys.
//
// The tests are skipped with -short, and where git or the release's commit is
// missing, as in a shallow clone.
package compat

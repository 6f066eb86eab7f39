//go:build !windows

package display

import "os"

// enableEscapes reports whether a terminal takes control sequences.
func enableEscapes(*os.File) bool { return true }

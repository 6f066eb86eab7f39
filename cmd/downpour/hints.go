package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"downpour/receiver"
)

// hintAtOut adds advice to the error for an address that was probably meant as the folder to write to.
func hintAtOut(err error, address string) error {
	pathLike := !strings.Contains(address, ":") && strings.Trim(address, "0123456789.") != "" || strings.ContainsAny(address, `/\`)
	if !errors.Is(err, receiver.ErrOptions) || !pathLike || !strings.Contains(err.Error(), strconv.Quote(address)) {
		return err
	}
	return fmt.Errorf("%w. The argument is where to listen: to choose the folder, give --out %q", err, address)
}

// fileExtension matches the ends of file names, such as .bin and .7z, and not those of folders such as conf.d or v1.2.
var fileExtension = regexp.MustCompile(`[^.]\.([[:alpha:]][[:alnum:]]{1,4}|7z)$`)

// checkOutIsFolder explains --out to a user who seems to give it a file's name.
func (s *session) checkOutIsFolder(out string) error {
	if out == standardStream {
		return nil
	}
	advice := fmt.Sprintf("Files keep the names that they are sent under; to save one under another, use: downpour receive --out - > %q", out)
	switch info, err := os.Stat(out); {
	case err == nil && info.Mode().IsRegular():
		return fmt.Errorf("%s is neither a folder nor a block device. %s", out, advice)
	case errors.Is(err, fs.ErrNotExist) && !os.IsPathSeparator(out[len(out)-1]) && fileExtension.MatchString(filepath.Base(out)):
		s.warnf("--out is a folder, so %s is made as one. %s", out, advice)
	}
	return nil
}

package hook

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"downpour/cmd/downpour/internal/events"
	"downpour/receiver"
)

// A process is one hook's command, with all that it is told about its transfer.
type process struct {
	cmd         *exec.Cmd
	changedFile string
}

// newProcess returns a process that is ready to start. The caller cleans it up.
func newProcess(ctx context.Context, o Options, transfer receiver.Summary, changed []string) (*process, error) {
	facts, err := events.Published(transfer, o.Out, changed)
	if err != nil {
		return nil, err
	}
	changedFile, err := writePaths(changed)
	if err != nil {
		return nil, fmt.Errorf("cannot write the list of changed paths: %w", err)
	}
	cmd := shell(ctx, o.Command)
	cmd.Env = append(os.Environ(), variables(transfer, o.Out, changedFile)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(facts), o.Output, o.Output
	cmd.WaitDelay = grace
	return &process{cmd, changedFile}, nil
}

func (p *process) cleanUp() {
	_ = os.Remove(p.changedFile) // the hook may have moved it
}

// writePaths returns the name of a new temporary file that holds each path with a NUL after it.
func writePaths(paths []string) (string, error) {
	file, err := os.CreateTemp("", "downpour-changed-")
	if err != nil {
		return "", err
	}
	out := bufio.NewWriter(file)
	for _, path := range paths {
		_, _ = out.WriteString(path + "\x00") // Flush returns the error
	}
	if err := cmp.Or(out.Flush(), file.Close()); err != nil {
		_ = os.Remove(file.Name())
		return "", err
	}
	return file.Name(), nil
}

// variables do not start with DOWNPOUR_, since those would set the flags of a
// downpour that the hook runs.
func variables(transfer receiver.Summary, out, changedFile string) []string {
	path, partial := out, "0"
	if len(transfer.Paths) == 1 {
		path = filepath.Join(out, transfer.Paths[0])
	}
	if transfer.Partial {
		partial = "1"
	}
	return []string{
		"TRANSFER_NAME=" + transfer.Name,
		"TRANSFER_PATH=" + path,
		"TRANSFER_OUT=" + out,
		"TRANSFER_ID=" + transfer.ID,
		"TRANSFER_DIGEST=" + transfer.Digest,
		"TRANSFER_FILES=" + strconv.Itoa(transfer.Files),
		"TRANSFER_BYTES=" + strconv.FormatInt(transfer.Bytes, 10),
		"TRANSFER_SENDER=" + transfer.Sender.String(),
		"TRANSFER_PARTIAL=" + partial,
		"TRANSFER_CHANGED=" + changedFile,
	}
}

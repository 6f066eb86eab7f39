package hook

import (
	"bytes"
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"downpour/cmd/downpour/internal/events"
	"downpour/receiver"
)

// newCommand returns a hook's command, with all that it is told about its transfer, ready to start.
func newCommand(ctx context.Context, o Options, transfer receiver.Summary, from receipt) (*exec.Cmd, error) {
	changed, err := from.Changed()
	if err != nil {
		return nil, err
	}
	facts, err := events.Published(transfer, o.Out, changed)
	if err != nil {
		return nil, err
	}
	changedFile, err := from.ChangedFile()
	if err != nil {
		o.Warnf("the hook for %s gets an empty TRANSFER_CHANGED, since the list of changed paths cannot be written: %v", transfer.Name, err)
	}
	cmd := shell(ctx, o.Command)
	cmd.Env = append(os.Environ(), variables(transfer, o.Out, changedFile)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(facts), o.Output, o.Output
	cmd.WaitDelay = grace
	return cmd, nil
}

// variables do not start with DOWNPOUR_, since those would set the flags of a
// downpour that the hook runs.
func variables(transfer receiver.Summary, out, changedFile string) []string {
	path, partial := out, "0"
	if len(transfer.Paths) == 1 && !isDevice(out) {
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

func isDevice(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeDevice != 0
}

package hook

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"syscall"
)

// shell hands the line over as it is, since cmd.exe does not understand Go's
// quoting. /V:ON offers !NAME!, which unlike %NAME% is not parsed once expanded.
func shell(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, cmp.Or(os.Getenv("ComSpec"), "cmd.exe"))
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /D /V:ON /S /C "` + line + `"`}
	return cmd
}

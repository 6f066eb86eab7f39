package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
)

// Machine names the processor, the cores that this process may use, and the kernel.
func Machine() string {
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do
	field := func(name string) string {
		if match := regexp.MustCompile(`(?m)^` + name + `\s*: (.*)$`).FindSubmatch(info); match != nil {
			return string(match[1])
		}
		return ""
	}
	if name := field("model name"); name != "" {
		processor = name
	}
	// A virtual machine often hides the name, but not these numbers.
	if family := field("cpu family"); family != "" {
		processor += fmt.Sprintf(" (family %s, model %s)", family, field("model"))
	}
	cores := "1 core"
	if runtime.NumCPU() > 1 {
		cores = fmt.Sprint(runtime.NumCPU(), " cores")
	}
	return fmt.Sprintf("%s, %s, %s", processor, cores, Kernel())
}

// Kernel is such as "Linux 6.18".
func Kernel() string {
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease") // the name alone will do
	return strings.TrimSpace("Linux " + regexp.MustCompile(`^\d+\.\d+`).FindString(string(release)))
}

// Version returns a Debian package's name with its upstream version. It asks dpkg, since some
// peers tell their version only once they use the network.
func Version(ctx context.Context, name string) string {
	out, err := exec.CommandContext(ctx, "dpkg-query", "--show", "--showformat=${source:Upstream-Version}", name).Output()
	version, _, _ := strings.Cut(string(out), "+") // what follows marks Debian's repacking
	if err != nil || version == "" {
		return name + " of unknown version"
	}
	return name + " " + version
}

// TableHead returns the first two lines of a Markdown table.
func TableHead(columns ...string) string {
	return TableRow(columns...) + strings.Repeat("|---", len(columns)) + "|\n"
}

// TableRow returns a line of a Markdown table.
func TableRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// Command codec measures the RaptorQ codec on one core: its speed, or how many symbols
// it needs. docs/design/codec.md has the results.
//
//	go run ./bench/codec [speed] [-k 100,1000] [-t 1280] [-tier avx2] [-time 500ms]
//	go run ./bench/codec overhead [-k 10,100] [-trials 10000] [-loss 0.5]
package main

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "codec:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	mode := "speed"
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		mode, args = args[0], args[1:]
	}
	flags := flag.NewFlagSet(mode, flag.ExitOnError)
	switch mode {
	case "speed":
		return runSpeed(flags, args)
	case "overhead":
		return runOverhead(flags, args)
	}
	return fmt.Errorf("unknown mode %q: use speed or overhead", mode)
}

// sizesFlag defines -k, a list of block sizes.
func sizesFlag(flags *flag.FlagSet, sizes ...int) *[]int {
	flags.Func("k", fmt.Sprint("source symbols in a block, separated by commas (default ", sizes, ")"), func(list string) error {
		sizes = nil
		for field := range strings.SplitSeq(list, ",") {
			k, err := strconv.ParseUint(field, 10, 16)
			if err != nil {
				return err
			}
			sizes = append(sizes, int(k))
		}
		return nil
	})
	return &sizes
}

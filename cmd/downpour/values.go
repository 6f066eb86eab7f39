package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"downpour/internal/base/units"
	"downpour/rate"
	"downpour/sender"
)

// A parsed is a flag's value that remembers the text it was parsed from.
type parsed[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func (v *parsed[T]) Type() string   { return "value" }
func (v *parsed[T]) String() string { return v.text }

func (v *parsed[T]) Set(text string) (err error) {
	v.text = text
	*v.target, err = v.parse(text)
	return err
}

// parsedFlag declares a flag that leaves target alone unless it is given.
func parsedFlag[T any](flags *pflag.FlagSet, target *T, parse func(string) (T, error), name, usage string) *pflag.Flag {
	return flags.VarPF(&parsed[T]{target: target, parse: parse}, name, "", usage)
}

func pathFlag(flags *pflag.FlagSet, target *string, name, usage string) *pflag.Flag {
	return parsedFlag(flags, target, parsePath, name, usage)
}

// A repeated is the value of a flag that may be given many times.
type repeated[T any] struct {
	target *[]T
	parse  func(string) (T, error)
	texts  []string
}

func (v *repeated[T]) Type() string     { return "list" }
func (v *repeated[T]) String() string   { return strings.Join(v.texts, " ") }
func (v *repeated[T]) Values() []string { return v.texts }

func (v *repeated[T]) Set(text string) error {
	value, err := v.parse(text)
	v.texts, *v.target = append(v.texts, text), append(*v.target, value)
	return err
}

func repeatedFlag[T any](flags *pflag.FlagSet, target *[]T, parse func(string) (T, error), name, usage string) {
	flags.Var(&repeated[T]{target: target, parse: parse}, name, usage+" (repeatable)")
}

var errEmpty = errors.New("it cannot be empty")

func parseText(text string) (string, error) {
	if text == "" {
		return "", errEmpty
	}
	return text, nil
}

// parsePath expands ~, as no shell does it for a config file. It refuses an empty
// path, since --key "$UNSET" must not quietly mean no key.
func parsePath(text string) (string, error) {
	rest, tilde := strings.CutPrefix(text, "~/")
	if !tilde {
		return parseText(text)
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, rest), err
}

// positive refuses zero, which the libraries would take for their default.
func positive[T ~int64](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := parse(text)
		if err == nil && value == 0 {
			err = errors.New("it must be more than 0")
		}
		return value, err
	}
}

func between(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		digits, base := strings.ReplaceAll(strings.TrimSpace(text), "_", ""), 10
		if hex, ok := strings.CutPrefix(digits, "0x"); ok {
			digits, base = hex, 16
		}
		n, err := strconv.ParseInt(digits, base, 0)
		if err != nil || int(n) < least || int(n) > most {
			return 0, fmt.Errorf("write a whole number from %d to %d", least, most)
		}
		return int(n), nil
	}
}

// none is how the sender's options spell a loss or a burst of zero.
const none = -1

func parseLoss(text string) (float64, error) {
	loss, err := units.ParseShare(text)
	switch {
	case err == nil && loss == 1:
		return 0, errors.New("nothing arrives at 100% loss: write a lower share, such as 1%")
	case loss == 0:
		return none, err
	}
	return loss, err
}

func parseDurationOrNone(text string) (time.Duration, error) {
	d, err := units.ParseDuration(text)
	if d == 0 {
		d = none
	}
	return d, err
}

func parseCongestion(text string) (rate.Algorithm, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "auto":
		return rate.Auto, nil
	case "udt":
		return rate.UDT, nil
	}
	return 0, errors.New("write auto or udt")
}

func parseCompress(text string) (sender.CompressMode, error) {
	switch mode := sender.CompressMode(strings.ToLower(strings.TrimSpace(text))); mode {
	case sender.CompressAuto, sender.CompressAlways, sender.CompressNever:
		return mode, nil
	}
	return "", errors.New("write auto, always or never")
}

func parsePriority(text string) (sender.Priority, error) {
	cut := strings.LastIndex(text, "=")
	if cut <= 0 {
		return sender.Priority{}, errors.New("write GLOB=FRACTION, such as '*.json=25%'")
	}
	fraction, err := units.ParseShare(text[cut+1:])
	if err == nil && fraction == 0 {
		err = errors.New("the fraction must be more than 0")
	}
	return sender.Priority{Glob: strings.TrimSpace(text[:cut]), Fraction: fraction}, err
}

func parseTCPAddress(text string) (string, error) {
	text = strings.TrimSpace(text)
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", errors.New("write HOST:PORT, or :PORT for every interface")
	}
	return text, nil
}

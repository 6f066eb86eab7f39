// Package units reads and writes rates, sizes, durations and shares as people
// type them. Where a spelling has two readings, the error names both.
package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"downpour/rate"
)

var (
	quantity = regexp.MustCompile(`^\+?([0-9.,_]*[0-9](?:[eE][+-]?[0-9]+)?)(.*)$`)
	// One comma before three digits is a decimal mark in some countries, and
	// groups thousands in others.
	doubtfulComma = regexp.MustCompile(`^[1-9][0-9]{0,2},[0-9]{3}$`)
	thousands     = regexp.MustCompile(`^[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?$`)
)

// squeeze removes every space, no-break spaces included.
func squeeze(text string) string { return strings.Join(strings.Fields(text), "") }

// split separates a number from its unit. Errors end with the given examples.
func split(text, examples string) (value float64, unit string, err error) {
	text = squeeze(text)
	if strings.HasPrefix(text, "-") {
		return 0, "", errors.New("it cannot be negative")
	}
	match := quantity.FindStringSubmatch(text)
	if match == nil {
		return 0, "", fmt.Errorf("write a number and a unit, such as %s", examples)
	}
	number, unit := strings.ReplaceAll(match[1], "_", ""), match[2]
	grouped, decimal := strings.ReplaceAll(number, ",", ""), strings.ReplaceAll(number, ",", ".")
	switch {
	case doubtfulComma.MatchString(number):
		return 0, "", fmt.Errorf("the comma is ambiguous: write %s%s or %s%s", grouped, unit, decimal, unit)
	case thousands.MatchString(number):
		number = grouped
	default:
		number = decimal
	}
	if value, err = strconv.ParseFloat(number, 64); err != nil {
		return 0, "", fmt.Errorf("%s is not a number: write something like %s", match[1], examples)
	}
	return value, unit, nil
}

// A prefix is the "M" or "Mi" that starts a unit.
type prefix struct {
	letter string // as SI writes it
	power  int
	binary bool
}

func cutPrefix(unit string) (p prefix, rest string) {
	for i, letter := range [...]string{"k", "M", "G", "T", "P"} {
		if unit != "" && strings.EqualFold(unit[:1], letter) {
			p, rest = prefix{letter: letter, power: i + 1}, unit[1:]
			if p.binary = rest != "" && strings.EqualFold(rest[:1], "i"); p.binary {
				p.letter, rest = strings.ToUpper(letter)+"i", rest[1:]
			}
			return p, rest
		}
	}
	return prefix{}, unit
}

func (p prefix) factor() float64 {
	if p.binary {
		return math.Pow(1024, float64(p.power))
	}
	return math.Pow(1000, float64(p.power))
}

// The bounds of a rate. Under the lower one, somebody forgot the unit.
const slowestRate, fastestRate = 1e3, 1e15

// ParseRate reads a rate such as 900M, 1.5 Gbit or 100MB/s.
func ParseRate(text string) (rate.Rate, error) {
	const examples = "900M, 1.5Gbit or 100MB/s"
	value, unit, err := split(text, examples)
	if err != nil {
		return 0, err
	}
	p, rest := cutPrefix(unit)
	base, per := cutPerSecond(rest)
	bits := value * p.factor()
	switch strings.ToLower(base) {
	case "", "bit", "bits":
	case "byte", "bytes":
		bits *= 8
	case "b":
		// Only its case tells a bit from a byte, so the case must look deliberate.
		careless := per != strings.ToLower(per) || (base == "b" && p.power > 1 && unit == strings.ToLower(unit))
		if careless || (base == "B" && per == "" && !p.binary) {
			return 0, fmt.Errorf("%s is ambiguous: write %g%sbit for bits or %[2]g%[3]sB/s for bytes a second", unit, value, p.letter)
		}
		if base == "B" {
			bits *= 8
		}
	default:
		return 0, fmt.Errorf("%s is not a unit of rate: write something like %s", unit, examples)
	}
	switch {
	case bits < slowestRate:
		return 0, fmt.Errorf("%g bit/s is too slow to send anything: write something like %s", bits, examples)
	case bits > fastestRate:
		return 0, errors.New("it is faster than any network")
	}
	return rate.Rate(bits), nil
}

func cutPerSecond(unit string) (base, per string) {
	for _, suffix := range [...]string{"/s", "/sec", "/second", "ps"} {
		if cut := len(unit) - len(suffix); cut >= 0 && strings.EqualFold(unit[cut:], suffix) {
			return unit[:cut], unit[cut:]
		}
	}
	return unit, ""
}

// ParseSize reads a number of bytes such as 20GiB or 500 MB. A lone letter is
// binary, as it is for dd and systemd.
func ParseSize(text string) (int64, error) {
	const examples = "256MiB or 20GB"
	value, unit, err := split(text, examples)
	if err != nil {
		return 0, err
	}
	p, base := cutPrefix(unit)
	switch lower := strings.ToLower(base); {
	case lower == "bit", lower == "bits", base == "b" && !p.binary && unit != strings.ToLower(unit):
		return 0, fmt.Errorf("%s is ambiguous: write %g%sB for bytes, or %g%[3]sB if you meant bits", unit, value, p.letter, value/8)
	case base == "":
		p.binary = true
	case lower != "b" && lower != "byte" && lower != "bytes":
		return 0, fmt.Errorf("%s is not a unit of size: write something like %s", unit, examples)
	}
	return whole(value * p.factor())
}

// whole rounds a value that must fit an int64.
func whole(value float64) (int64, error) {
	if value >= math.MaxInt64 {
		return 0, errors.New("it is too large")
	}
	return int64(math.Round(value)), nil
}

var (
	durationTerm  = regexp.MustCompile(`[^\pL]*\pL+|[^\pL]+`)
	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour,
	}
)

// ParseDuration reads a duration such as 90s, 1h30m or 2 minutes. Only 0 needs no unit.
func ParseDuration(text string) (time.Duration, error) {
	const examples = "100ms, 90s or 5m"
	terms := durationTerm.FindAllString(strings.ToLower(squeeze(text)), -1)
	if len(terms) == 0 {
		return 0, fmt.Errorf("write a duration such as %s", examples)
	}
	var sum float64
	for _, term := range terms {
		value, name, err := split(term, examples)
		if err != nil {
			return 0, err
		}
		unit, known := durationUnits[name]
		if !known {
			unit, known = durationUnits[strings.TrimSuffix(name, "s")]
		}
		switch {
		case name == "" && value != 0:
			return 0, fmt.Errorf("%g is ambiguous without a unit: write %[1]gs for seconds or %[1]gms for milliseconds", value)
		case name != "" && !known:
			return 0, fmt.Errorf("%s is not a unit of time: write something like %s", name, examples)
		}
		sum += value * float64(unit)
	}
	nanoseconds, err := whole(sum)
	return time.Duration(nanoseconds), err
}

// ParseShare reads a share from 0 to 1, written as 5% or 0.05.
func ParseShare(text string) (float64, error) {
	const examples = "5% or 0.05"
	value, unit, err := split(text, examples)
	switch {
	case err != nil:
		return 0, err
	case unit != "" && unit != "%":
		return 0, fmt.Errorf("write a share such as %s", examples)
	case value > 100:
		return 0, errors.New("it cannot be over 100%")
	case unit == "%":
		return value / 100, nil
	case value > 1:
		return 0, fmt.Errorf("as a fraction %g is %g%%: write %[1]g%% for a percentage", value, value*100)
	}
	return value, nil
}

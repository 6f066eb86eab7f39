// Package config fills in the flags that the command line left out, from the
// environment and from a TOML file.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/pflag"
)

// A Setting gives one flag its value, or its values if it may be repeated.
type Setting struct {
	Flag   string
	Values []string
	// Origin says where it was written, such as "config.toml:3: rate".
	Origin string
}

// A Layer is the settings that come from one place.
type Layer []Setting

const hidesAnnotation = "downpour_hides"

// Hides declares that a flag, once set, makes some others be ignored in weaker layers. For example,
// with --one-way on the command line, an expect in the file is ignored and causes no error.
func Hides(flags *pflag.FlagSet, name string, others ...string) {
	hidden := slices.Concat(flags.Lookup(name).Annotations[hidesAnnotation], others)
	_ = flags.SetAnnotation(name, hidesAnnotation, hidden) // the flag exists
}

// Rivals declares that a flag hides each of the others, and that each of them hides it.
func Rivals(flags *pflag.FlagSet, name string, others ...string) {
	Hides(flags, name, others...)
	for _, other := range others {
		Hides(flags, other, name)
	}
}

// Apply sets each flag that is not on the command line from the first layer that
// has it. It goes on after a bad value, and returns the first error.
func Apply(flags *pflag.FlagSet, layers ...Layer) error {
	var first error
	eachApplied(flags, layers, func(setting Setting, flag *pflag.Flag) { first = cmp.Or(first, setting.applyTo(flag)) })
	return first
}

// eachApplied calls use for each setting that neither the command line nor a stronger
// layer overrides. It returns the names of the flags that are set or hidden.
func eachApplied(flags *pflag.FlagSet, layers []Layer, use func(Setting, *pflag.Flag)) (decided map[string]bool) {
	decided = map[string]bool{}
	decide := func(flag *pflag.Flag) {
		decided[flag.Name] = true
		if flag.Value.String() != "false" {
			for _, hidden := range flag.Annotations[hidesAnnotation] {
				decided[hidden] = true
			}
		}
	}
	flags.Visit(decide)
	for _, layer := range layers {
		var used []*pflag.Flag
		for _, setting := range layer {
			if flag := flags.Lookup(setting.Flag); flag != nil && !decided[flag.Name] {
				use(setting, flag)
				used = append(used, flag)
			}
		}
		for _, flag := range used {
			decide(flag)
		}
	}
	return decided
}

// Empty returns the settings that left their flag without a value, once Apply has been
// called with the same layers. An empty string or list counts if it took effect. An
// empty variable is ignored by Apply, so it counts if nothing else set or hid its flag.
func Empty(flags *pflag.FlagSet, lookupEnv func(string) (string, bool), layers ...Layer) Layer {
	settings := CommandLine(flags)
	decided := eachApplied(flags, layers, func(setting Setting, _ *pflag.Flag) { settings = append(settings, setting) })
	flags.VisitAll(func(flag *pflag.Flag) {
		name := Variable(flag.Name)
		if text, exists := lookupEnv(name); exists && text == "" && !decided[flag.Name] {
			settings = append(settings, Setting{Flag: flag.Name, Origin: name})
		}
	})
	return slices.DeleteFunc(settings, func(s Setting) bool { return strings.Join(s.Values, "") != "" })
}

// A List is the value of a flag that may be repeated.
type List interface{ Values() []string }

func (s Setting) applyTo(flag *pflag.Flag) error {
	if _, repeats := flag.Value.(List); !repeats && len(s.Values) != 1 {
		return fmt.Errorf("%s takes one value, not a list", s.Origin)
	}
	for _, text := range s.Values {
		if err := set(flag, text); err != nil {
			return fmt.Errorf("%s = %q: %w", s.Origin, text, err)
		}
	}
	return nil
}

func set(flag *pflag.Flag, text string) error {
	if flag.Value.Type() != "bool" {
		return flag.Value.Set(text)
	}
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on", "1":
		return flag.Value.Set("true")
	case "false", "no", "off", "0":
		return flag.Value.Set("false")
	}
	return errors.New("write true or false")
}

// CommandLine returns the flags that were on the command line, as a layer.
func CommandLine(flags *pflag.FlagSet) Layer {
	var layer Layer
	flags.Visit(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, repeats := flag.Value.(List); repeats {
			values = list.Values()
		}
		layer = append(layer, Setting{flag.Name, values, "--" + flag.Name})
	})
	return layer
}

// Variable returns the name of the environment variable that sets a flag.
func Variable(flag string) string {
	return "DOWNPOUR_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Environment returns what the DOWNPOUR_* variables say about the flags. An empty
// variable says nothing. A flag that may be repeated also takes a TOML list.
func Environment(flags *pflag.FlagSet, getenv func(string) string) Layer {
	var layer Layer
	flags.VisitAll(func(flag *pflag.Flag) {
		name := Variable(flag.Name)
		text := getenv(name)
		if text == "" || flag.Name == "help" || flag.Name == "version" {
			return
		}
		list := struct{ Values []string }{}
		if _, repeats := flag.Value.(List); !repeats || toml.Unmarshal([]byte("values="+text), &list) != nil {
			list.Values = []string{text}
		}
		layer = append(layer, Setting{flag.Name, list.Values, name})
	})
	return layer
}

// Nearest returns the candidate that is the fewest edits away from word, and
// whether it is close enough to be what was meant.
func Nearest(word string, candidates []string) (nearest string, likely bool) {
	if len(candidates) == 0 {
		return "", false
	}
	nearest = slices.MinFunc(candidates, func(a, b string) int {
		return cmp.Or(distance(word, a)-distance(word, b), strings.Compare(a, b))
	})
	return nearest, distance(word, nearest) <= (len(word)+2)/3
}

// distance counts the insertions, deletions, replacements and swaps from a to b.
func distance(a, b string) int {
	before, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		before, above, row = above, row, before
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(above[j], above[j+1], row[j]) + 1
			if a[i] == b[j] {
				row[j+1] = min(row[j+1], above[j])
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

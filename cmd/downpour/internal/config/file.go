package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/pflag"

	"downpour/internal/base/textfile"
)

// maxFileSize is far above any config file, and stops --config from reading a disk image.
const maxFileSize = 1 << 20

// A Schema holds each command's flags. Values are checked by setting them, so
// these must be spare copies.
type Schema map[string]*pflag.FlagSet

// A File holds a layer for each command's table, and one under "" for the keys at the top.
type File map[string]Layer

// Load reads a config file and checks all of it, whichever command is running.
func Load(path string, schema Schema) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config file: %w", err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the config file: %w", err)
	}
	if len(raw) > maxFileSize {
		return nil, fmt.Errorf("%s is too large to be a config file", path)
	}
	return parse(path, raw, schema)
}

// A parser walks TOML's syntax tree, since only that knows the line of each key.
type parser struct {
	unstable.Parser
	path   string
	schema Schema
	file   File
}

func parse(path string, raw []byte, schema Schema) (File, error) {
	p := parser{path: path, schema: schema, file: File{}}
	p.Reset([]byte(plainSpaces(textfile.Decode(raw))))
	var table []string
	for p.NextExpression() {
		var err error
		if node := p.Expression(); node.Kind == unstable.KeyValue {
			err = p.keyValue(table, node)
		} else {
			var place string
			table, place = p.key(node)
			_, err = p.command(table, place)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := p.Error(); err != nil {
		return nil, p.syntaxError(err)
	}
	return p.file, nil
}

// lineStart matches a line up to its first quote.
var lineStart = regexp.MustCompile(`(?m)^[^"'\n]*`)

// plainSpaces replaces the no-break spaces that text copied from a web page has around its keys.
func plainSpaces(text string) string {
	return lineStart.ReplaceAllStringFunc(text, func(start string) string { return strings.ReplaceAll(start, "\u00a0", " ") })
}

// key returns the parts of a dotted key, and its file and line.
func (p *parser) key(node *unstable.Node) (parts []string, place string) {
	for it := node.Key(); it.Next(); {
		parts = append(parts, string(it.Node().Data))
		place = fmt.Sprintf("%s:%d", p.path, p.Shape(it.Node().Raw).Start.Line)
	}
	return parts, place
}

// command returns the command that a table is named for, or "" at the top.
func (p *parser) command(table []string, place string) (string, error) {
	name := strings.Join(table, ".")
	command, known := lookUp(name, slices.Collect(maps.Keys(p.schema)))
	switch {
	case len(table) == 0:
		return "", nil
	case !known:
		return "", fmt.Errorf("%s: [%s] is not a command; the nearest is [%s]", place, name, command)
	}
	return command, nil
}

func (p *parser) keyValue(table []string, node *unstable.Node) error {
	parts, place := p.key(node)
	parts = slices.Concat(table, parts)
	if node.Value().Kind == unstable.InlineTable {
		for it := node.Value().Children(); it.Next(); {
			if err := p.keyValue(parts, it.Node()); err != nil {
				return err
			}
		}
		return nil
	}
	command, err := p.command(parts[:len(parts)-1], place)
	if err != nil {
		return err
	}
	key := parts[len(parts)-1]
	flag, err := p.schema.flag(command, key)
	if err != nil {
		return fmt.Errorf("%s: %w", place, err)
	}
	setting := Setting{Flag: flag.Name, Origin: place + ": " + key}
	if setting.Values, err = p.values(node.Value()); err != nil {
		return fmt.Errorf("%s %w", setting.Origin, err)
	}
	if i := slices.IndexFunc(p.file[command], func(s Setting) bool { return s.Flag == flag.Name }); i >= 0 {
		return fmt.Errorf("%s is set twice; the other is at %s", setting.Origin, p.file[command][i].Origin)
	}
	p.file[command] = append(p.file[command], setting)
	return setting.applyTo(flag)
}

// values returns a value, or each one of a list, as it would be typed after a flag.
func (p *parser) values(node *unstable.Node) ([]string, error) {
	if node.Kind != unstable.Array {
		// "C:\new" is valid TOML, but its author did not mean a line break.
		if node.Kind == unstable.String && windowsPath.Match(p.Raw(node.Raw)) {
			return nil, errors.New("has a backslash that TOML takes for an escape; " + backslashCure)
		}
		return []string{string(node.Data)}, nil
	}
	var list []string
	for it := node.Children(); it.Next(); {
		if kind := it.Node().Kind; kind == unstable.Array || kind == unstable.InlineTable {
			return nil, errors.New(`takes a plain list, such as ["a", "b"]`)
		}
		item, err := p.values(it.Node())
		if err != nil {
			return nil, err
		}
		list = append(list, item...)
	}
	return list, nil
}

// windowsPath matches text in double quotes whose first word has an escape for a control character.
var windowsPath = regexp.MustCompile(`^"([^"\\ ]|\\\\)+\\[befnrt]`)

const backslashCure = "put text with backslashes in single quotes"

// syntaxError adds the line, and the likely cure, to the TOML parser's complaint.
func (p *parser) syntaxError(err error) error {
	var syntax *unstable.ParserError
	if !errors.As(err, &syntax) {
		return fmt.Errorf("%s: %w", p.path, err)
	}
	lines := strings.Split(strings.TrimRight(string(p.Data()), "\n"), "\n")
	number := len(lines)
	if len(syntax.Highlight) > 0 {
		number = min(number, p.Shape(p.Range(syntax.Highlight)).Start.Line)
	}
	key, value, assigns := strings.Cut(lines[number-1], "=")
	value, _, _ = strings.Cut(value, "#")
	key, value = strings.TrimSpace(key), strings.TrimSpace(value)
	var cure string
	switch {
	case !assigns || value == "":
		cure = `a line is key = "value", [command] or a # comment`
	case strings.ContainsAny(value, "“”„‘’«»"):
		cure = `use straight quotes (")`
	case strings.Contains(value, `\`):
		cure = backslashCure
	case !strings.ContainsAny(value, `"'[{`):
		cure = fmt.Sprintf("write %s = %q", key, value)
	default:
		cure = "check the quotes, commas and brackets"
	}
	return fmt.Errorf("%s:%d: %s; %s", p.path, number, syntax.Message, cure)
}

// flag finds the flag that a key in a command's table stands for.
func (s Schema) flag(command, key string) (*pflag.Flag, error) {
	here, anywhere := map[string]*pflag.Flag{}, map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(s)) {
		s[name].VisitAll(func(flag *pflag.Flag) {
			anywhere[flag.Name] = append(anywhere[flag.Name], "["+name+"]")
			if command == "" || command == name {
				here[flag.Name] = flag
			}
		})
	}
	nearest, known := lookUp(key, slices.Collect(maps.Keys(here)))
	if known {
		return here[nearest], nil
	}
	if other, known := lookUp(key, slices.Collect(maps.Keys(anywhere))); known {
		return nil, fmt.Errorf("%s has no %s: move it to %s", command, key, strings.Join(anywhere[other], " or "))
	}
	return nil, fmt.Errorf("unknown key %q; the nearest is %q", key, nearest)
}

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

// lookUp finds a name whatever its case and separators, or else the nearest one.
func lookUp(word string, names []string) (name string, known bool) {
	word = strings.ToLower(word)
	for _, name := range names {
		if separators.Replace(word) == separators.Replace(name) {
			return name, true
		}
	}
	name, _ = Nearest(word, names)
	return name, false
}

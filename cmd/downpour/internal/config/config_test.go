package config

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/spf13/pflag"
)

type list []string

func (l *list) Set(text string) error { *l = append(*l, text); return nil }
func (l *list) String() string        { return strings.Join(*l, "|") }
func (l *list) Type() string          { return "list" }
func (l *list) Values() []string      { return *l }

func sendFlags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("send", pflag.ContinueOnError)
	flags.String("rate", "", "")
	flags.String("max-rate", "", "")
	flags.Int("expect", 0, "")
	flags.Bool("one-way", false, "")
	flags.Var(new(list), "to", "")
	Rivals(flags, "rate", "max-rate")
	Hides(flags, "one-way", "expect")
	return flags
}

func testSchema() Schema {
	receive := pflag.NewFlagSet("receive", pflag.ContinueOnError)
	receive.String("out", "", "")
	return Schema{"send": sendFlags(), "receive": receive}
}

// resolve returns the flags of send that end up with a value.
func resolve(commandLine string, env map[string]string, text string) (string, error) {
	file, err := parse("c.toml", []byte(text), testSchema())
	if err != nil {
		return "", err
	}
	flags := sendFlags()
	if err := flags.Parse(strings.Fields(commandLine)); err != nil {
		return "", err
	}
	err = Apply(flags, Environment(flags, func(name string) string { return env[name] }), file["send"], file[""])
	var set []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Value.String() != flag.DefValue {
			set = append(set, fmt.Sprint(flag.Name, "=", flag.Value))
		}
	})
	return strings.Join(set, " "), err
}

func TestPrecedence(t *testing.T) {
	const file = "max-rate = 'top'\nexpect = 3\nto = ['a', 'b']\n[send]\nmax-rate = 'table'"
	for _, c := range []struct{ commandLine, variable, value, want string }{
		{"", "", "", "expect=3 max-rate=table to=a|b"},
		{"", "DOWNPOUR_MAX_RATE", "env", "expect=3 max-rate=env to=a|b"},
		{"--max-rate flag --to c", "DOWNPOUR_MAX_RATE", "env", "expect=3 max-rate=flag to=c"},
		{"--rate flag --one-way", "", "", "one-way=true rate=flag to=a|b"},
		{"--one-way=false", "DOWNPOUR_RATE", "env", "expect=3 rate=env to=a|b"},
		{"--expect 1", "DOWNPOUR_ONE_WAY", "yes", "expect=1 max-rate=table one-way=true to=a|b"},
		{"", "DOWNPOUR_TO", `["x,y", 'z']`, "expect=3 max-rate=table to=x,y|z"},
		{"", "DOWNPOUR_TO", "[ff02::1]:7", "expect=3 max-rate=table to=[ff02::1]:7"},
	} {
		if got, err := resolve(c.commandLine, map[string]string{c.variable: c.value}, file); got != c.want || err != nil {
			t.Errorf("%+v gives %q, %v", c, got, err)
		}
	}
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	const clean = "# café\n[send]\nmax-rate = \"100 Mbit\"\none-way = true\nto = [\"é\"]\n"
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+clean)))
	for _, text := range []string{
		clean, "\ufeff" + clean, string(wide),
		strings.ReplaceAll(clean, "\n", "\r\n"),
		strings.ReplaceAll(clean, " = ", "\u00a0=\u00a0"),
		strings.ReplaceAll(clean, "é", "\xe9"),
		"[Send]\nMAX_RATE = '100 Mbit'\noneWay = 'Yes'\nto = 'é'",
		"send.max-rate = '100 Mbit'\nsend.one-way = 1\nto = 'é'\nout = 'for another command'",
		"send = {max-rate = '100 Mbit', one-way = true, to = ['é']}",
	} {
		if got, err := resolve("", nil, text); got != "max-rate=100 Mbit one-way=true to=é" || err != nil {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}

func TestMistakesNameTheLineAndTheCure(t *testing.T) {
	for text, want := range map[string]string{
		"\nexpcet = 3":                   `c.toml:2: unknown key "expcet"; the nearest is "expect"`,
		"[sned]":                         `c.toml:1: [sned] is not a command; the nearest is [send]`,
		"[send]\nout = 'x'":              `c.toml:2: send has no out: move it to [receive]`,
		"max_rate = 'a'\nmax-rate = 'b'": `c.toml:2: max-rate is set twice; the other is at c.toml:1: max_rate`,
		"rate = ['a', 'b']":              `c.toml:1: rate takes one value, not a list`,
		"to = [['a']]":                   `c.toml:1: to takes a plain list`,
		"\r\n\r\none-way = 'perhaps'":    `c.toml:3: one-way = "perhaps": write true or false`,
		"\nrate = 100M # fast":           `write rate = "100M"`,
		"rate = “100M”":                  `use straight quotes`,
		`out = "C:\Users"`:               `single quotes`,
		`out = "C:\new\tree"`:            `single quotes`,
		"rate: 100M":                     `a line is key = "value"`,
		"\nrate = \"100M":                `c.toml:2: `,
	} {
		if _, err := resolve("", nil, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestNearest(t *testing.T) {
	names := []string{"receive", "resume", "send"}
	if got, likely := Nearest("rceeive", names); got != "receive" || !likely {
		t.Errorf("got %s, %t", got, likely)
	}
	if got, likely := Nearest("upload", names); likely {
		t.Errorf("upload is taken for %s", got)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"[send]\nto = ['a']", "send = {rate = 1}", "[[send]]", "a.b.c = ", "\xff\xfe[\x00", "to = [\n", "'' = ''"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if _, err := parse("c.toml", raw, testSchema()); err != nil && (!strings.HasPrefix(err.Error(), "c.toml:") || strings.HasPrefix(err.Error(), "c.toml:0")) {
			t.Errorf("the error names no place: %v", err)
		}
	})
}

// Package docs has no code, only tests of the pages in this folder.
package docs

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	codeSpan    = regexp.MustCompile("`[^`]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

var repository = os.DirFS("..")

func TestLinksResolve(t *testing.T) {
	for _, page := range glob(t, "README.md", "docs/*.md", "docs/*/*.md") {
		for _, target := range links(t, page) {
			if err := resolve(repository, page, target); err != nil {
				t.Errorf("%s links to %s: %v", page, target, err)
			}
		}
	}
}

// The patterns are those of packaging/nfpm.yaml, which leaves out the rest of the repository.
func TestManualLinksStayInThePackage(t *testing.T) {
	shipped := glob(t, "docs/*.md", "docs/*.svg")
	for _, page := range glob(t, "docs/*.md") {
		for _, target := range links(t, page) {
			if file, _ := locate(page, target); !slices.Contains(shipped, file) {
				t.Errorf("%s links to %s, which the package does not ship", page, target)
			}
		}
	}
}

func TestResolveFindsDeadLinks(t *testing.T) {
	files := fstest.MapFS{
		"a.md":     {Data: []byte("# Rate, loss and `--burst`\n```sh\n# comment\n```\n")},
		"sub/b.md": {Data: []byte("## Keys\n")},
	}
	for target, alive := range map[string]bool{
		"#keys":                         true,
		"../a.md":                       true,
		"../a.md#rate-loss-and---burst": true,
		"a.md":                          false,
		"../a.md#keys":                  false,
		"../a.md#comment":               false,
	} {
		if err := resolve(files, "sub/b.md", target); (err == nil) != alive {
			t.Errorf("%s: got %v, want alive = %v", target, err, alive)
		}
	}
}

func glob(t *testing.T, patterns ...string) (files []string) {
	t.Helper()
	for _, pattern := range patterns {
		matches, err := fs.Glob(repository, pattern)
		if err != nil || len(matches) == 0 {
			t.Fatalf("nothing matches %s: %v", pattern, err)
		}
		files = append(files, matches...)
	}
	return files
}

// links returns the targets of a page's relative links and pictures.
func links(t *testing.T, page string) (targets []string) {
	t.Helper()
	text, err := fs.ReadFile(repository, page)
	if err != nil {
		t.Fatal(err)
	}
	prose := codeSpan.ReplaceAll(codeBlock.ReplaceAll(text, nil), nil)
	for _, match := range link.FindAllSubmatch(prose, -1) {
		if target := string(match[1]); !strings.Contains(target, "://") {
			targets = append(targets, target)
		}
	}
	return targets
}

// locate returns the file and the anchor that a link on a page leads to.
func locate(page, target string) (file, anchor string) {
	file, anchor, _ = strings.Cut(target, "#")
	if file == "" {
		return page, anchor
	}
	return path.Join(path.Dir(page), file), anchor
}

// resolve says why a link on a page leads nowhere. It derives anchors from headings as GitHub does.
func resolve(files fs.FS, page, target string) error {
	file, anchor := locate(page, target)
	if anchor == "" {
		_, err := fs.Stat(files, file)
		return err
	}
	text, err := fs.ReadFile(files, file)
	if err != nil {
		return err
	}
	for _, match := range heading.FindAllSubmatch(codeBlock.ReplaceAll(text, nil), -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(string(match[1])), "")
		if strings.ReplaceAll(words, " ", "-") == anchor {
			return nil
		}
	}
	return fmt.Errorf("%s has no such heading", file)
}

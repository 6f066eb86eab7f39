package main

import (
	"context"

	"github.com/spf13/cobra"

	"downpour/cmd/downpour/internal/config"
	"downpour/keyfile"
)

func keygenCommand(s *session) *cobra.Command {
	var identity, public bool
	cmd := &cobra.Command{
		Use:   "keygen FILE",
		Short: "Make a group key or a signing key",
		Long: `Make a key in FILE, which only its owner can read. An existing file is never
replaced.

A group key goes to the sender and every receiver, for --key. It encrypts
transfers, and stops anyone without it from forging packets.

A signing key, made with --identity, stays with the sender, for --sign. Its
public key is printed on standard output, and goes to the receivers, for
--trust. Then not even a holder of the group key can forge content.
--public prints that public key again.`,
		Example: `  downpour keygen group.key
  downpour keygen release.key --identity > release.pub
  downpour keygen --public release.key`,
		Args: arguments(1, 1, "one argument, the key file"),
		RunE: s.run(func(_ context.Context, args []string) error {
			switch {
			case identity && public:
				return misuse("--identity makes a key and --public reads one: give only one of them")
			case public:
				return s.printPublicKey(args[0])
			}
			return s.keygen(args[0], identity)
		}),
	}
	cmd.Flags().BoolVar(&identity, "identity", false, "make a signing key, and print its public key")
	cmd.Flags().BoolVar(&public, "public", false, "make nothing, and print the public key of the signing key in FILE")
	config.Rivals(cmd.Flags(), "identity", "public")
	return cmd
}

// keyResult is what keygen adds to its summary event.
type keyResult struct {
	Path      string `json:"path"`
	PublicKey string `json:"public_key,omitempty"`
}

func (s *session) printPublicKey(path string) error {
	identity, err := keyfile.LoadIdentity(path)
	if err != nil {
		return usageError{err}
	}
	line := keyfile.PublicLine(identity)
	s.result = keyResult{path, line}
	return s.print(line + "\n")
}

func (s *session) keygen(path string, identity bool) (err error) {
	result := keyResult{Path: path}
	switch {
	case path == standardStream:
		return misuse("a key goes into a private file, never to standard output: give a file's name")
	case identity:
		result.PublicKey, err = keyfile.WriteIdentity(path)
	default:
		err = keyfile.WriteGroupKey(path)
	}
	if err != nil {
		return err
	}
	s.result = result
	if !identity {
		s.console.Printf("wrote a group key to %s: copy it to every host, for --key", path)
		return nil
	}
	s.console.Printf("wrote a signing key to %s, for --sign: give its public key to the receivers, for --trust", path)
	return s.print(result.PublicKey + "\n")
}

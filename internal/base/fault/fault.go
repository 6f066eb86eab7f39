// Package fault gives an error a kind that callers can test for, without adding the kind's text to it.
package fault

import "fmt"

type kinded struct{ kind, err error }

// New is fmt.Errorf for an error that errors.Is also finds to be kind.
func New(kind error, format string, args ...any) error {
	return kinded{kind, fmt.Errorf(format, args...)}
}

func (e kinded) Error() string   { return e.err.Error() }
func (e kinded) Unwrap() []error { return []error{e.kind, e.err} }

package wake

import (
	"runtime"

	"golang.org/x/sync/errgroup"
)

// maxParallel bounds memory on hosts with many cores, since a job may hold a few MiB.
const maxParallel = 8

// Parallel runs job(0) to job(n-1) on several cores, waits for all of them, and
// returns the first error.
func Parallel(n int, job func(i int) error) error {
	if n == 1 {
		return job(0)
	}
	var group errgroup.Group
	group.SetLimit(min(runtime.GOMAXPROCS(0), maxParallel))
	for i := range n {
		group.Go(func() error { return job(i) })
	}
	return group.Wait()
}

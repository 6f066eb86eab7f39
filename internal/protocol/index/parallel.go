package index

// A Parallel runs job(0) to job(n-1), possibly at the same time, and returns the first
// error once no job is running. The caller supplies it because this package starts no
// goroutines. Each running job holds a model of a few MiB. Nil runs the jobs in turn.
type Parallel func(n int, job func(i int) error) error

func (p Parallel) run(n int, job func(i int) error) error {
	if p != nil {
		return p(n, job)
	}
	for i := range n {
		if err := job(i); err != nil {
			return err
		}
	}
	return nil
}

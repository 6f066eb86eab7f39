package wake

import (
	"errors"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

func TestParallelRunsEveryJobWithinItsBound(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2 * maxParallel))
	failure := errors.New("the job failed")
	var running atomic.Int32
	runs := make([]int, 5*maxParallel)
	err := Parallel(len(runs), func(i int) error {
		defer running.Add(-1)
		if n := running.Add(1); n > maxParallel {
			t.Errorf("%d jobs ran at once", n)
		}
		time.Sleep(time.Millisecond)
		runs[i]++
		if i == 3 {
			return failure
		}
		return nil
	})
	if !errors.Is(err, failure) {
		t.Errorf("got %v, want the job's error", err)
	}
	for i, n := range runs {
		if n != 1 {
			t.Errorf("job %d ran %d times", i, n)
		}
	}
}

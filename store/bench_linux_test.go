package store

import (
	"archive/tar"
	"bufio"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"downpour/internal/protocol/index"
)

// The benchmarks write to TMPDIR. Run them with -benchtime 1x.

// pump writes every block with two workers and a checkpoint each second, and finishes.
func pump(b *testing.B, out string, l *index.Layout) {
	r, data := newRig(b, Options{Out: out}), noise(1, mib)
	tr := r.begin(Offer{Bytes: l.Bytes()})
	_, err := tr.Survey(l)
	must(b, err)
	var workers errgroup.Group
	var next atomic.Uint32
	for range 2 {
		workers.Go(func() (err error) {
			for block := next.Add(1) - 1; block < l.Blocks() && err == nil; block = next.Add(1) - 1 {
				offset, length := l.Block(block)
				err = tr.Write(block, index.Record{Offset: offset, Length: int32(length)}, data[:length])
			}
			return err
		})
	}
	done, tick := make(chan error), time.Tick(time.Second)
	go func() { done <- workers.Wait() }()
	for {
		select {
		case <-tick:
			must(b, tr.Checkpoint(Checkpoint{Vouched: always}))
		case err := <-done:
			must(b, err)
			_, err = tr.Finish(l.Bytes())
			must(b, err)
			must(b, tr.Remove())
			return
		}
	}
}

func smallFiles(count, perFolder, size int) *index.Layout {
	entries := []index.Entry{folder("tree").Entry}
	for i := range count {
		parent := fmt.Sprintf("tree/%05d", i/perFolder)
		if i%perFolder == 0 {
			entries = append(entries, folder(parent).Entry)
		}
		entries = append(entries, index.Entry{Path: fmt.Sprintf("%s/%07d", parent, i), Size: int64(size), Mode: 0o644, MTime: someMTime})
	}
	return index.NewLayout(entries)
}

// untar returns how long tar takes to extract the same files, with one sync.
func untar(b *testing.B, l *index.Layout) time.Duration {
	archive, err := os.Create(filepath.Join(scratch(b), "tree.tar"))
	must(b, err)
	buffered := bufio.NewWriter(archive)
	w, data := tar.NewWriter(buffered), noise(1, mib)
	for _, e := range l.Entries {
		h := &tar.Header{Name: e.Path, Size: e.Size, Mode: int64(e.Mode), ModTime: longAgo}
		if e.Kind == index.Folder {
			h.Typeflag = tar.TypeDir
		}
		must(b, w.WriteHeader(h))
		_, err := w.Write(data[:e.Size])
		must(b, err)
	}
	must(b, w.Close())
	must(b, buffered.Flush())
	must(b, archive.Close())
	unix.Sync()
	start := time.Now()
	must(b, exec.Command("tar", "-x", "-f", archive.Name(), "-C", b.TempDir()).Run())
	unix.Sync()
	return time.Since(start)
}

func cpuTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func BenchmarkSmallFiles(b *testing.B) {
	for _, test := range []struct{ count, perFolder, size int }{
		{10_000, 100, 4096}, {100_000, 100, 4096}, {100_000, 5, 4096}, {100_000, 100_000, 4096}, {1_000_000, 100, 512},
	} {
		b.Run(fmt.Sprintf("%d-by-%d", test.count, test.perFolder), func(b *testing.B) {
			l := smallFiles(test.count, test.perFolder, test.size)
			peer, cpu := untar(b, l), cpuTime()
			for b.Loop() {
				pump(b, b.TempDir(), l)
			}
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/peer.Seconds(), "x-tar")
			b.ReportMetric(float64((cpuTime()-cpu).Microseconds())/float64(b.N*test.count), "cpu-µs/file")
		})
	}
}

func BenchmarkBigFile(b *testing.B) {
	l := index.NewLayout([]index.Entry{{Path: "big", Size: 2 << 30, Mode: 0o644}})
	b.Run("store", func(b *testing.B) {
		b.SetBytes(l.Bytes())
		for b.Loop() {
			pump(b, b.TempDir(), l)
		}
	})
	b.Run("write and sync", func(b *testing.B) {
		b.SetBytes(l.Bytes())
		data := noise(1, mib)
		for b.Loop() {
			f, err := os.Create(filepath.Join(b.TempDir(), "big"))
			for block := uint32(0); block < l.Blocks() && err == nil; block++ {
				_, err = f.Write(data)
			}
			must(b, err)
			must(b, f.Sync())
			must(b, f.Close())
		}
	})
}

// BenchmarkCarousel keeps 4 GiB of symbols as a loop brings them, and loads them all.
func BenchmarkCarousel(b *testing.B) {
	const blocks, rounds, perRun, symbolSize, runsPerCheckpoint = 4096, 19, 40, 1400, 600
	digest := func(block uint32) index.Digest { return index.Sum(binary.BigEndian.AppendUint32(nil, block)) }
	ids, data := make([]uint32, perRun), [][]byte{noise(1, perRun*symbolSize)}
	megabytes := float64(blocks*rounds*perRun*symbolSize) / 1e6
	for b.Loop() {
		r := newRig(b, Options{Out: b.TempDir()})
		tr, start := r.begin(Offer{}), time.Now()
		for range rounds {
			for chunk := range slices.Chunk(rand.Perm(blocks), runsPerCheckpoint) {
				var c Checkpoint
				for _, block := range chunk {
					c.Symbols = append(c.Symbols, Symbols{Block: uint32(block), Digest: digest(uint32(block)), SymbolSize: symbolSize, IDs: ids, Data: data})
				}
				must(b, tr.Checkpoint(c))
			}
		}
		b.ReportMetric(megabytes/time.Since(start).Seconds(), "keep-MB/s")
		b.ReportMetric(float64(tr.state.dir.Usage())/1e6/megabytes, "disk/symbols")
		must(b, tr.Close())
		evict(b, r.find("transfer-*"))

		start = time.Now()
		tr = r.begin(Offer{})
		b.ReportMetric(time.Since(start).Seconds(), "resume-s")
		count := 0
		for _, block := range rand.Perm(blocks) {
			must(b, tr.Load(digest(uint32(block)), symbolSize, func(uint32, []byte) { count++ }))
		}
		if count != blocks*rounds*perRun {
			b.Fatalf("loaded %d symbols", count)
		}
		b.ReportMetric(megabytes/time.Since(start).Seconds(), "cold-load-MB/s")
		b.ReportMetric(memoryStatus(b, "VmHWM")/mib, "peak-RSS-MiB")
	}
}

// evict drops a folder's files from the page cache.
func evict(t testing.TB, dir string) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, path := range paths {
		f, err := os.Open(path)
		must(t, err)
		must(t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
		must(t, f.Close())
	}
}

// memoryStatus returns a figure from /proc/self/status, in bytes.
func memoryStatus(t testing.TB, name string) (bytes float64) {
	status, err := os.ReadFile("/proc/self/status")
	must(t, err)
	_, line, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(line, &bytes)
	must(t, err)
	return bytes * 1024
}

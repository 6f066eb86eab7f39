package relist

import (
	"fmt"
	"testing"
	"time"
)

func wantTreated(t *testing.T, got, want Treatment) {
	t.Helper()
	if got != want {
		t.Fatalf("the treatment is %d, want %d", got, want)
	}
}

func TestAFileThatGrowsIsNeverLeftOut(t *testing.T) {
	var r Retries
	r.BeginScan()
	wantTreated(t, r.Treat("log", 0), List)
	r.Ended("log")
	for range 2 * maxFaults {
		if r.Note("log", Grew); r.Unsettled() {
			t.Fatal("growth is waited for")
		}
		r.BeginScan()
		wantTreated(t, r.Treat("log", 0), Snapshot)
		wantTreated(t, r.Treat("other", 0), List)
	}
}

func TestAFileThatKeepsSpoilingTriesIsLeftOut(t *testing.T) {
	for _, what := range []Incident{Replaced, Rewritten} {
		var r Retries
		for try := 1; try <= maxFaults; try++ {
			r.BeginScan()
			if r.Treat("db", time.Hour) == Withhold {
				t.Fatalf("left out of try %d", try)
			}
			r.Ended("db")
			if r.Note("db", what); r.Unsettled() != (try < maxFaults) {
				t.Fatalf("after try %d, Unsettled is %t", try, r.Unsettled())
			}
		}
		r.BeginScan()
		wantTreated(t, r.Treat("db", time.Hour), Withhold)
	}
}

func TestOnlyARewrittenFileMustRest(t *testing.T) {
	var r Retries
	r.Note("copied over", Rewritten)
	r.Note("rotated", Replaced)
	r.BeginScan()
	wantTreated(t, r.Treat("rotated", 0), Snapshot)
	if r.Unsettled() {
		t.Error("a replaced file is waited for")
	}
	if r.Treat("copied over", 0); !r.Unsettled() {
		t.Error("it is sent before it has rested")
	}
	r.BeginScan()
	if wantTreated(t, r.Treat("copied over", RetryPause), Snapshot); r.Unsettled() {
		t.Error("it is waited for although it has rested")
	}
}

func TestARewrittenFileThatNeverRestsIsSentOnlyIfItJustGrows(t *testing.T) {
	for what, want := range map[Incident]Treatment{Grew: Snapshot, Rewritten: Withhold} {
		var r Retries
		r.BeginScan()
		r.Ended("log")
		r.Note("log", Rewritten)
		var got Treatment
		for r.Unsettled() {
			for _, path := range r.Observed() {
				r.Note(path, what)
			}
			r.BeginScan()
			got = r.Treat("log", 0)
			if r.scans > maxFaults+1 {
				t.Fatal("the scans do not end")
			}
		}
		wantTreated(t, got, want)
	}
}

func TestTriesThatEverOtherFilesEndAreBounded(t *testing.T) {
	var r Retries
	for try := 1; try <= manyTries; try++ {
		r.Ended(fmt.Sprint("file", try))
		r.BeginScan()
		if all := r.Treat("quiet", time.Hour) == Snapshot; all != (try >= manyCulprits) || r.TakesNewFiles() != (try < manyTries) {
			t.Errorf("after try %d: snapshots of all %t, new files %t", try, all, r.TakesNewFiles())
		}
	}
}

func TestEverOtherRewrittenFilesCannotPutOffATry(t *testing.T) {
	var r Retries
	for scan := range maxDiscards + 1 {
		r.BeginScan()
		if r.Note(fmt.Sprint("file", scan), Rewritten); r.Unsettled() != (scan < maxDiscards) {
			t.Fatalf("after scan %d, Unsettled is %t", scan, r.Unsettled())
		}
	}
	r.Ended("db")
	if r.Note("db", Rewritten); !r.Unsettled() {
		t.Error("the file that ended the try gets no time to rest")
	}
}

func TestAfterManyTriesOnlyQuietAndGrowingFilesAreSent(t *testing.T) {
	var r Retries
	r.Note("replaced once", Replaced)
	r.Ended("log")
	for try := range manyTries - 1 {
		r.BeginScan()
		wantTreated(t, r.Treat("replaced once", time.Hour), Snapshot)
		r.Ended(fmt.Sprint("file", try))
	}
	r.BeginScan()
	wantTreated(t, r.Treat("replaced once", time.Hour), Withhold)
	wantTreated(t, r.Treat("log", 0), Snapshot)
	wantTreated(t, r.Treat("quiet", time.Hour), Snapshot)
}

package events

import (
	"time"

	"downpour/store"
)

type unfinished struct {
	content
	Done    int64     `json:"done_bytes"`
	Disk    int64     `json:"disk_bytes"`
	Active  bool      `json:"active"`
	Updated time.Time `json:"updated"`
}

// Unfinished returns the fields of a summary that lists unfinished transfers.
func Unfinished(transfers []store.Info) any {
	items := []unfinished{}
	for _, t := range transfers {
		items = append(items, unfinished{content{NameOf(t.Name), t.ID, t.Files, Size(t.Bytes)}, t.Done, t.DiskBytes, t.Active, t.Updated.UTC()})
	}
	return struct {
		Transfers []unfinished `json:"transfers"`
	}{items}
}

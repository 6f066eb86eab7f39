package units

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Size writes a number of bytes to about three digits, such as "1.25 GiB".
func Size(bytes int64) string {
	value, unit := float64(bytes), "B"
	for _, larger := range [...]string{"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"} {
		if value < 999.5 {
			break
		}
		value, unit = value/1024, larger
	}
	return fmt.Sprintf("%.3g %s", value, unit)
}

// Duration writes a duration no more exactly than a person cares about.
func Duration(d time.Duration) string {
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond).String()
	case d < 10*time.Second:
		return d.Round(100 * time.Millisecond).String()
	}
	return d.Round(time.Second).String()
}

// Percent writes a share, such as "4.9%".
func Percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// Count writes "1 file" or "2 files".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// Some writes a list of names, such as "a and b". Of a long one it writes "a, b, c and 7 more".
func Some(names []string) string {
	const most = 4
	switch last := len(names) - 1; {
	case last < 1:
		return strings.Join(names, "")
	case last < most:
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:most-1], ", "), len(names)-(most-1))
}

package wire

import (
	"sync"

	"downpour/codec/adaptive"
)

// ReportModel returns the built-in model that both ends compress reports with. It is format.
var ReportModel = sync.OnceValue(func() *adaptive.Model { return adaptive.NewModel() })

package sendcore

// A cursor goes in order through the blocks that are needed whole, and starts a new
// lap at the end. A late receiver gets what it missed in the next lap, so it never
// delays those that came before it.
type cursor struct{ lap, next uint32 }

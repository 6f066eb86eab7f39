package doctor

import (
	"fmt"
	"net/netip"
	"slices"
)

// A Level says how much a finding matters.
type Level string

// The levels of a finding.
const (
	OK      Level = "ok"
	Warning Level = "warning" // a transfer may be slow, or may not find its peers
	Problem Level = "problem" // a transfer will not work
)

// A Finding is the result of one check.
type Finding struct {
	Level Level `json:"level"`
	// Check is one of interface, route, port, buffer, offload, space, firewall, key, loss and peers.
	Check string `json:"check"`
	Text  string `json:"text"`
	// Fix is a command to run, if there is one that helps.
	Fix string `json:"fix,omitempty"`
}

// A Peer is a sender or another doctor.
type Peer struct {
	Address netip.AddrPort `json:"address"`
	// Name is a doctor's host name, or the name of what a sender offers. It is
	// printable, and empty if unknown.
	Name   string `json:"name,omitempty"`
	Bytes  int64  `json:"total_bytes,omitempty"` // of what a sender offers
	OneWay bool   `json:"one_way,omitempty"`
	// Packets is how many were heard, and Loss is the share that was missed.
	Packets int     `json:"packets"`
	Loss    float64 `json:"loss"`
	// RTTSeconds is the shortest round trip, or 0 if no probe was answered.
	RTTSeconds float64 `json:"rtt_seconds,omitempty"`
}

// A Report is all that one run found. Its slices are never nil.
type Report struct {
	Address    netip.AddrPort `json:"address"`
	Interfaces []string       `json:"interfaces"`
	Findings   []Finding      `json:"findings"`
	Senders    []Peer         `json:"senders"`
	Doctors    []Peer         `json:"doctors"`
}

// Failed reports whether any finding is a Problem.
func (r Report) Failed() bool {
	return slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Level == Problem })
}

// add appends a finding. The fix may be empty.
func (r *Report) add(level Level, check, fix, format string, args ...any) {
	r.Findings = append(r.Findings, Finding{Level: level, Check: check, Text: fmt.Sprintf(format, args...), Fix: fix})
}

// Package e2e has only tests. They run the sender and receiver packages against each
// other over loopback sockets and real folders, through a relay that can lose,
// change, record and replay packets.
package e2e

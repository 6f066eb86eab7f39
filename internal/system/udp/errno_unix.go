//go:build unix

package udp

import "syscall"

const (
	errnoTooBig     = syscall.EMSGSIZE
	errnoPortInUse  = syscall.EADDRINUSE
	errnoLinkDown   = syscall.ENETDOWN
	errnoNoRoute    = syscall.ENETUNREACH
	errnoNoHost     = syscall.EHOSTUNREACH
	errnoHostDown   = syscall.EHOSTDOWN
	errnoRefused    = syscall.ECONNREFUSED
	errnoQueueFull  = syscall.ENOBUFS
	errnoGroupLimit = syscall.ENOMEM
	errnoFirewall   = syscall.EPERM
	errnoProhibited = syscall.EACCES
	errnoNoAddress  = syscall.EADDRNOTAVAIL
	errnoNoDevice   = syscall.ENODEV
	errnoInvalid    = syscall.EINVAL
)

//go:build linux

package testnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// User is the user and group id of a program that StartAsUser runs. It is nobody's.
	User = 65534
	// UserBuffer is the most that such a program gets when it asks for a socket buffer.
	// Most kernels have it as the default of net.core.rmem_max and wmem_max.
	UserBuffer = 208 << 10
)

// StartAsUser is Start for a program without privileges, whose socket buffers are limited to UserBuffer.
//
// The kernel's own limit is shared by all namespaces, so changing it would change the whole machine.
// Instead, a seccomp filter hands the program's requests to a helper, which grants them as that limit would.
func (n *Network) StartAsUser(host Host, argv []string, log *os.File) (*Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return n.Start(host, append([]string{self, helperWord, "user"}, argv...), log)
}

// runAsUser exits with the program's code. It returns only if it fails.
func runAsUser(argv []string) error {
	runtime.LockOSThread() // the filter holds for this thread and its children
	listener, err := trapBufferRequests()
	if err != nil {
		return fmt.Errorf("cannot install a seccomp filter: %w", err)
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.Dir = os.Stdout, os.Stderr, "/"
	cmd.Env = append(os.Environ(), "HOME=/nonexistent", "XDG_CONFIG_HOME=")
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: User, Gid: User}, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = cmd.Wait() // the state tells
		os.Exit(cmd.ProcessState.ExitCode())
	}()
	for {
		if err := answerBufferRequest(listener); err != nil {
			return err
		}
	}
}

// bufferRequest and bufferAnswer are the kernel's seccomp_notif and seccomp_notif_resp.
type (
	bufferRequest struct {
		id            uint64
		thread, flags uint32
		call, arch    uint32
		pointer       uint64
		args          [6]uint64 // of setsockopt: socket, level, option, value, length
	}
	bufferAnswer struct {
		id    uint64
		value int64
		errno int32
		flags uint32
	}
)

// trapBufferRequests returns the descriptor that hears of each setsockopt of SO_RCVBUF or SO_SNDBUF.
func trapBufferRequests() (uintptr, error) {
	// These are offsets in seccomp_data, of the low halves on a little-endian machine.
	const call, level, option = 0, 24, 32
	const load, ifEqual, answer = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
	filter := []unix.SockFilter{
		{Code: load, K: call},
		{Code: ifEqual, K: unix.SYS_SETSOCKOPT, Jf: 6},
		{Code: load, K: level},
		{Code: ifEqual, K: unix.SOL_SOCKET, Jf: 4},
		{Code: load, K: option},
		{Code: ifEqual, K: unix.SO_RCVBUF, Jt: 1},
		{Code: ifEqual, K: unix.SO_SNDBUF, Jf: 1},
		{Code: answer, K: unix.SECCOMP_RET_USER_NOTIF},
		{Code: answer, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	// Without SPEC_ALLOW, some kernels slow a filtered program down to guard it against speculation.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return 0, errno
	}
	return listener, nil
}

// answerBufferRequest waits for a request and answers it. A request that a signal
// interrupts is withdrawn, and made again.
func answerBufferRequest(listener uintptr) error {
	var r bufferRequest
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&r)))
	if errno == 0 {
		answer := bufferAnswer{id: r.id}
		if err := r.grant(); err != nil {
			fmt.Fprintln(os.Stderr, "lab: cannot set a socket's buffer:", err)
			answer.errno = -int32(unix.EINVAL)
		}
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
	}
	if errno == 0 || errno == unix.EINTR || errno == unix.ENOENT {
		return nil
	}
	return errno
}

// grant sets the buffer, with the options that the filter lets pass and only root may use.
func (r *bufferRequest) grant() error {
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", r.thread))
	if err != nil {
		return err
	}
	defer memory.Close()
	var size [4]byte
	if _, err := memory.ReadAt(size[:], int64(r.args[3])); err != nil {
		return err
	}
	socket, err := borrowDescriptor(r.thread, int(r.args[0]))
	if err != nil {
		return err
	}
	option := unix.SO_RCVBUFFORCE
	if uint32(r.args[2]) == unix.SO_SNDBUF {
		option = unix.SO_SNDBUFFORCE
	}
	err = unix.SetsockoptInt(socket, unix.SOL_SOCKET, option, int(min(binary.NativeEndian.Uint32(size[:]), UserBuffer)))
	return errors.Join(err, unix.Close(socket))
}

// borrowDescriptor duplicates a descriptor of the process that a thread belongs to.
func borrowDescriptor(thread uint32, fd int) (int, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	if err != nil {
		return 0, err
	}
	var pid int
	_, rest, _ := strings.Cut(string(status), "\nTgid:")
	if _, err := fmt.Sscan(rest, &pid); err != nil {
		return 0, err
	}
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(process)
	return unix.PidfdGetfd(process, fd, 0)
}

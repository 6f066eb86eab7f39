//go:build linux

package testnet

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"

	"golang.org/x/sys/unix"

	"downpour/bench/internal/rig"
)

// Offsets in an Ethernet frame that carries UDP over IPv4 without options.
const (
	atEtherType   = 12
	atIP          = 14
	atIPLength    = atIP + 2
	atIPFragment  = atIP + 6
	atIPProtocol  = atIP + 9
	atIPChecksum  = atIP + 10
	atUDP         = atIP + 20
	atUDPLength   = atUDP + 4
	atUDPChecksum = atUDP + 6
	atPayload     = atUDP + 8

	plainIPv4    = 0x45
	fragmentBits = 0x3fff
)

// captureBuffer rides out the moments in which the noise gets no CPU.
const captureBuffer = 16 << 20

// makeNoise watches what comes in at a port of the receivers' bridge. For each UDP
// packet it puts a spoiled copy on that bridge, past the bottleneck and the losses.
func makeNoise(port, bridge string) error {
	in, errIn := packetSocket(port, unix.ETH_P_ALL)
	out, errOut := packetSocket(bridge, 0)
	if err := errors.Join(errIn, errOut); err != nil {
		return err
	}
	if err := errors.Join(
		unix.SetsockoptInt(in, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptInt(in, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureBuffer),
	); err != nil {
		return err
	}
	random, buf := rig.Random(1), make([]byte, maxFrame)
	for {
		n, err := unix.Read(in, buf)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		if frame := buf[:n]; isUDP(frame) {
			_, _ = unix.Write(out, spoil(frame, random)) // a full queue drops noise too
		}
	}
}

func packetSocket(device string, protocol uint16) (int, error) {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return 0, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	if err != nil {
		return 0, err
	}
	networkOrder := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	return fd, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Index, Protocol: networkOrder})
}

func isUDP(frame []byte) bool {
	return len(frame) > atPayload &&
		binary.BigEndian.Uint16(frame[atEtherType:]) == unix.ETH_P_IP &&
		frame[atIP] == plainIPv4 && frame[atIPProtocol] == unix.IPPROTO_UDP &&
		binary.BigEndian.Uint16(frame[atIPFragment:])&fragmentBits == 0
}

// spoil flips a bit of the payload, cuts it short, or makes it another program's.
// The headers stay valid, so the kernel delivers the packet.
func spoil(frame []byte, random *rand.ChaCha8) []byte {
	dice, payload := rand.New(random), frame[atPayload:]
	switch dice.IntN(3) {
	case 0:
		payload[dice.IntN(len(payload))] ^= 1 << dice.IntN(8)
	case 1:
		frame = frame[:atPayload+dice.IntN(len(payload))]
	default:
		_, _ = random.Read(payload) // never fails
		frame[atUDP+1]++            // from another port
	}
	binary.BigEndian.PutUint16(frame[atUDPLength:], uint16(len(frame)-atUDP))
	binary.BigEndian.PutUint16(frame[atUDPChecksum:], 0) // none
	binary.BigEndian.PutUint16(frame[atIPLength:], uint16(len(frame)-atIP))
	binary.BigEndian.PutUint16(frame[atIPChecksum:], 0)
	binary.BigEndian.PutUint16(frame[atIPChecksum:], ipChecksum(frame[atIP:atUDP]))
	return frame
}

func ipChecksum(header []byte) uint16 {
	var sum uint32
	for ; len(header) > 0; header = header[2:] {
		sum += uint32(binary.BigEndian.Uint16(header))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

package e2e

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"downpour/receiver"
	"downpour/sender"
)

func loopDevice(t *testing.T, data []byte) string {
	output, err := exec.Command("losetup", "--find", "--show", write(t, filepath.Join(t.TempDir(), "disk"), data)).Output()
	if err != nil {
		t.Skip("a loop device needs root and losetup:", err)
	}
	device := strings.TrimSpace(string(output))
	t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", device).Run()) })
	return device
}

// The first two blocks change places, so each destroys what the other could be made from. The third is edited.
func TestADeviceIsCompressedAndPatchedInPlace(t *testing.T) {
	t.Parallel()
	old := slices.Concat(text(1, 2*mib), noise(2, mib+mib/2))
	image := slices.Concat(old[mib:2*mib], old[:mib], edited(old[2*mib:3*mib], 77_777))
	device := loopDevice(t, old)
	r := receive(t, receiver.Options{Out: device, State: t.TempDir(), Overwrite: true})
	net := newRelay(t, 0, r)
	send(t, loopDevice(t, image), sender.Options{To: net.address(), Name: "image", Rate: steady / 2, Compress: sender.CompressAlways}).succeeds()
	r.succeeds()
	wantBytes(t, device, slices.Concat(image, old[3*mib:]))
	wantAtMost(t, "sent", net.blockBytes(), 3*mib/2)
}

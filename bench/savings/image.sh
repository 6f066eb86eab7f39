# Makes an ext4 image of a minimal Debian, and a copy in which the packages were then upgraded.
# The release, the mirror and the upgrades are those that this host's apt knows.
# It runs in a mount namespace of its own, and prints the upgrades.
set -eu
before=$1 after=$2 scratch=$3
export LC_ALL=C DEBIAN_FRONTEND=noninteractive
release=$(. /etc/os-release && echo "${VERSION_CODENAME-}")
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' "Codename: $release" | head -n 1)
if [ -z "$mirror" ]; then
	echo "apt knows no Debian mirror: run apt-get update, or give -old-image and -new-image" >&2
	exit 1
fi

root=$scratch/root debs=$scratch/debs mounted=$scratch/mounted
mkdir -p "$debs/partial" "$mounted"
debootstrap --variant=minbase "$release" "$root" "$mirror" >&2
find "$root/var/cache/apt" "$root/var/lib/apt/lists" -type f -delete
mke2fs -q -t ext4 -b 4096 -d "$root" "$before" 256M >&2

# The host fetches the packages, so the image needs no network and never holds the archives.
apt-get -qy --download-only -o Dir::State::status="$root/var/lib/dpkg/status" -o Dir::State::extended_states=/dev/null \
	-o Dir::Cache="$scratch" -o Dir::Cache::archives="$debs" upgrade >&2
if ! ls "$debs"/*.deb >/dev/null 2>&1; then
	echo "apt knows no upgrade for a minimal $release: add its security suite, or give -old-image and -new-image" >&2
	exit 1
fi

cp --sparse=always "$before" "$after"
mount -o loop "$after" "$mounted"
mount -t proc proc "$mounted/proc"
mount --bind "$debs" "$mounted/var/cache/apt/archives"
chroot "$mounted" sh -c 'apt-get -qy -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= install /var/cache/apt/archives/*.deb' >&2
# As in a published image, the blocks that were freed become zeros.
sync -f "$mounted"
fstrim "$mounted"
umount -R "$mounted"
echo "The image of $release was upgraded with:" $(cd "$debs" && ls -- *.deb)

#!/busybox sh
# A guest's first process. The host's files, read-only under a layer in memory, become the root.
set -e
/busybox mkdir -p /bin /host /userland /layer /new
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done

over_9p="trans=virtio,version=9p2000.L,msize=512000"
mount -t 9p -o "$over_9p,ro,cache=loose" host /host
mount -t tmpfs layer /layer
mkdir /layer/upper /layer/work
lower=/host
# Another processor's programs lie on top of the host's.
if [ "$(uname -m)" != x86_64 ]; then
	mount -t 9p -o "$over_9p,ro,cache=loose" userland /userland
	lower=/userland:/host
fi
mount -t overlay -o lowerdir=$lower,upperdir=/layer/upper,workdir=/layer/work root /new

cd /new
mount -t proc proc proc
mount -t sysfs sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tracefs tracefs sys/kernel/tracing
mount -t debugfs debugfs sys/kernel/debug
mount -t securityfs securityfs sys/kernel/security
mount -t devtmpfs devtmpfs dev
mount -t tmpfs -o mode=755 run run
mkdir -p dev/pts dev/shm run/job run/tmp
chmod 1777 dev/shm run/tmp
mount -t devpts devpts dev/pts
mount -t 9p -o "$over_9p" job run/job
ln -s /proc/self/fd dev/fd
ln -s fd/0 dev/stdin
ln -s fd/1 dev/stdout
ln -s fd/2 dev/stderr
ip link set lo up

# Not chroot, under which the kernel refuses new user namespaces.
exec switch_root /new /bin/sh /run/job/main.sh

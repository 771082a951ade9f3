#!/usr/bin/env bash
# The time that observing adds to each run of an XDP program. It needs fexit, so run it in a guest:
#   npm run guest -- newest -c bench/packet-cost.sh
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ ${TSBPF_PACKET_COST:-} != inside ]]; then
	TSBPF_PACKET_COST=inside exec unshare --mount --net "$0"
fi

bpftool=.cache/bpftool/bpftool
tools=$PWD/.cache/real-objects/usr
scratch=$(mktemp -d)
program="pinned /sys/fs/bpf/demo"

mount -t bpf bpf /sys/fs/bpf
# xdpdump looks for its own programs in one place only.
mount --mkdir --bind "$tools/lib/x86_64-linux-gnu/bpf" /usr/lib/x86_64-linux-gnu/bpf
ip link set lo up
$bpftool prog load examples/demo.bpf.o /sys/fs/bpf/demo
$bpftool net attach xdpgeneric $program dev lo
# UDP from 10.0.0.5:1000 to 10.0.0.6:53.
python3 -c 'import sys; sys.stdout.buffer.write(bytes.fromhex(sys.argv[1]).ljust(64, b"\0"))' \
	02020202020204040404040408004500003200000000401100000a0000050a00000603e80035001e0000 >"$scratch/packet"

# The median of 9 rounds, each short enough for both tools' buffers.
nanoseconds() {
	for _ in $(seq 9); do
		$bpftool -j prog run $program data_in "$scratch/packet" repeat 1000 | jq .duration
		sleep 0.5
	done | sort -n | sed -n 5p
}

# added TITLE READY COMMAND...: the time while COMMAND runs, once it has printed READY.
added() {
	local start=${EPOCHREALTIME/./}
	: >"$scratch/log"
	"${@:3}" >/dev/null 2>"$scratch/log" &
	local observer=$!
	until grep -q "$2" "$scratch/log"; do kill -0 $observer && sleep 0.05; done
	local ready=$(((${EPOCHREALTIME/./} - start) / 1000))
	printf '%-40s +%d ns, ready after %d ms\n' "$1" $(($(nanoseconds) - alone)) $ready
	kill -TERM $observer
	wait $observer || true
}

alone=$(nanoseconds)
printf '%-40s %d ns\n' "the program alone" "$alone"
added "net trace, a packet that does not match" tracing bin/tsbpf net trace dev lo where 'port == 8080'
added "net trace, no match of the verdict" tracing bin/tsbpf net trace dev lo where 'verdict == drop'
added "explain, a packet that does not match" tracing bin/tsbpf net trace dev lo explain where 'port == 8080'
added "explain, a packet that matches" tracing bin/tsbpf net trace dev lo explain
added "net trace, capturing" tracing bin/tsbpf net trace dev lo file -
added "xdpdump --rx-capture exit" listening "$tools/sbin/xdpdump" -i lo --rx-capture exit -w -
rm -r "$scratch"

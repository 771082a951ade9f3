#!/usr/bin/env bash
# What `monitor changes` adds to a map update, and the memory that it takes. It needs fexit, so run it in a guest:
#   npm run guest -- newest -c "bench/change-cost.sh $(node scripts/run.mjs bench/changer.ts)"
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ ${TSBPF_CHANGE_COST:-} != inside ]]; then
	TSBPF_CHANGE_COST=inside exec unshare --mount "$0" "$@"
fi

agent=$1
log=$(mktemp)
mount -t bpf bpf /sys/fs/bpf
for name in busy quiet; do
	bin/tsbpf map create /sys/fs/bpf/$name type hash key 4 value 4 entries 16 name $name
done

nanoseconds() {
	for _ in $(seq 9); do "$agent" rate /sys/fs/bpf/busy 5000; done | sort -n | sed -n 5p
}

start() {
	: >"$log"
	bin/tsbpf monitor changes "$@" >/dev/null 2>"$log" &
	monitor=$!
	until grep -q watching "$log"; do kill -0 $monitor && sleep 0.2; done
}

stop() {
	kill -TERM $monitor
	wait $monitor || true
}

alone=$(nanoseconds)
printf '%-32s %d ns\n' "an update alone" "$alone"
for words in "map name quiet" "pid 1" failed; do
	start $words
	printf '%-32s +%d ns\n' "$words" $(($(nanoseconds) - alone))
	stop
done

start map name busy
for rounds in 10 90; do
	for _ in $(seq $rounds); do "$agent" rate /sys/fs/bpf/busy 2000 >/dev/null && sleep 0.7; done
	printf '%-32s %s\n' "after $rounds more times 2,000 events" "$(grep VmHWM /proc/$monitor/status)"
done
stop
cat "$log"
rm "$log"

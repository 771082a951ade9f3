/* Reports one process's calls of one system call, through a ring buffer. See docs/library.md. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

struct event {
	__u64 number;
	__u32 pid;
	char comm[16];
};

/* A type that only code uses is left out of BTF, unless a global mentions it. */
const struct event *keep_event_type;

const volatile __u32 target_pid;
const volatile long target_syscall;
__u64 calls;

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 256 * 1024);
} events SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, __u32);
	__type(value, struct event);
} last_by_thread SEC(".maps");

SEC("raw_tp/sys_enter")
int on_syscall(struct bpf_raw_tracepoint_args *ctx)
{
	__u64 id = bpf_get_current_pid_tgid();
	struct event event = { .pid = id >> 32 };
	__u32 thread = id;

	if (event.pid != target_pid || ctx->args[1] != target_syscall)
		return 0;
	event.number = ++calls;
	bpf_get_current_comm(event.comm, sizeof(event.comm));
	bpf_map_update_elem(&last_by_thread, &thread, &event, BPF_ANY);
	bpf_ringbuf_output(&events, &event, sizeof(event), 0);
	return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

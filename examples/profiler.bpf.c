// A sampling profiler: it counts how often each pair of stacks is seen.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define DEEPEST_STACK 127

struct sample {
	__u32 tgid;
	__s32 user_stack_id;
	__s32 kernel_stack_id;
	char comm[16];
};

struct {
	__uint(type, BPF_MAP_TYPE_STACK_TRACE);
	__uint(max_entries, 16384);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, DEEPEST_STACK * sizeof(__u64));
} stacks SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 16384);
	__type(key, struct sample);
	__type(value, __u64);
} counts SEC(".maps");

SEC("perf_event")
int sample(void *ctx)
{
	struct sample key = { .tgid = bpf_get_current_pid_tgid() >> 32 };
	__u64 zero = 0, *count;

	if (key.tgid == 0) // The CPU is idle.
		return 0;
	key.user_stack_id = bpf_get_stackid(ctx, &stacks, BPF_F_USER_STACK);
	key.kernel_stack_id = bpf_get_stackid(ctx, &stacks, 0);
	bpf_get_current_comm(key.comm, sizeof(key.comm));

	bpf_map_update_elem(&counts, &key, &zero, BPF_NOEXIST);
	count = bpf_map_lookup_elem(&counts, &key);
	if (count)
		__sync_fetch_and_add(count, 1);
	return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

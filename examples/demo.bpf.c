/* Counts packets by their length, and lets them all pass. `npm run demo` loads demo.bpf.o. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(max_entries, 2048);
	__type(key, __u32);
	__type(value, __u64);
} by_length SEC(".maps");

SEC("xdp")
int count_packets(struct xdp_md *ctx)
{
	__u32 length = ctx->data_end - ctx->data;
	__u64 first = 1, *count = bpf_map_lookup_elem(&by_length, &length);

	if (count)
		*count += 1;
	else
		bpf_map_update_elem(&by_length, &length, &first, BPF_NOEXIST);
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Drops packets longer than a limit that user space sets once, and then freezes. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

struct policy {
	__u32 longest_packet;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct policy);
} policy SEC(".maps");

SEC("xdp")
int limit_length(struct xdp_md *ctx)
{
	__u32 first = 0;
	struct policy *current = bpf_map_lookup_elem(&policy, &first);

	if (current && ctx->data_end - ctx->data > current->longest_packet)
		return XDP_DROP;
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// Counts the packets for which the driver can tell a receive timestamp. Only a program that was
// loaded for one device may ask that device's driver.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

extern int bpf_xdp_metadata_rx_timestamp(const struct xdp_md *ctx, __u64 *timestamp) __ksym;

struct answers {
	__u64 with_timestamp;
	__u64 without;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct answers);
} answers SEC(".maps");

SEC("xdp")
int ask_driver(struct xdp_md *ctx)
{
	__u32 zero = 0;
	__u64 timestamp;
	struct answers *count = bpf_map_lookup_elem(&answers, &zero);

	if (!count)
		return XDP_PASS;
	if (bpf_xdp_metadata_rx_timestamp(ctx, &timestamp) == 0)
		__sync_fetch_and_add(&count->with_timestamp, 1);
	else
		__sync_fetch_and_add(&count->without, 1);
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

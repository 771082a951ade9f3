// Follows a cgroup's TCP connections: their state changes, their retransmissions and, when they
// close, how many bytes they moved.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define CALLBACKS \
	(BPF_SOCK_OPS_STATE_CB_FLAG | BPF_SOCK_OPS_RETRANS_CB_FLAG | BPF_SOCK_OPS_RTO_CB_FLAG)

struct totals {
	__u32 listens;
	__u32 closes;
	__u32 retransmits;
	__u32 rtos;
};

// The states are the BPF_TCP_* of linux/bpf.h: 1 is ESTABLISHED, 7 is CLOSE.
struct change {
	__u32 from;
	__u32 to;
};

// TCP counts a SYN or a FIN as one byte.
struct traffic {
	__u64 bytes_acked;
	__u64 bytes_received;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct totals);
} totals SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, BPF_TCP_MAX_STATES * BPF_TCP_MAX_STATES);
	__type(key, struct change);
	__type(value, __u32);
} changes SEC(".maps");

// The last connection to close on each local port.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4096);
	__type(key, __u32);
	__type(value, struct traffic);
} closed SEC(".maps");

static __always_inline void on_state(struct bpf_sock_ops *ctx, struct totals *total)
{
	struct change change = { .from = ctx->args[0], .to = ctx->args[1] };
	struct traffic traffic = { ctx->bytes_acked, ctx->bytes_received };
	__u32 port = ctx->local_port, zero = 0;

	bpf_map_update_elem(&changes, &change, &zero, BPF_NOEXIST);
	__u32 *count = bpf_map_lookup_elem(&changes, &change);

	if (count)
		__sync_fetch_and_add(count, 1);
	if (change.to != BPF_TCP_CLOSE)
		return;
	if (change.from != BPF_TCP_LISTEN)
		bpf_map_update_elem(&closed, &port, &traffic, BPF_ANY);
	__sync_fetch_and_add(&total->closes, 1);
}

SEC("sockops")
int tcp_events(struct bpf_sock_ops *ctx)
{
	__u32 zero = 0;
	struct totals *total = bpf_map_lookup_elem(&totals, &zero);

	if (!total)
		return 1;

	switch (ctx->op) {
	case BPF_SOCK_OPS_TCP_LISTEN_CB:
		__sync_fetch_and_add(&total->listens, 1);
		// The sockets that it accepts inherit the callbacks.
		bpf_sock_ops_cb_flags_set(ctx, CALLBACKS);
		break;
	case BPF_SOCK_OPS_TCP_CONNECT_CB:
		bpf_sock_ops_cb_flags_set(ctx, CALLBACKS);
		break;
	case BPF_SOCK_OPS_STATE_CB:
		on_state(ctx, total);
		break;
	case BPF_SOCK_OPS_RETRANS_CB:
		__sync_fetch_and_add(&total->retransmits, 1);
		break;
	case BPF_SOCK_OPS_RTO_CB:
		__sync_fetch_and_add(&total->rtos, 1);
		break;
	}
	return 1;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// Chooses the listener that gets a connection: among those that share a port through SO_REUSEPORT,
// or for a whole range of ports on which nothing listens.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define FIRST_PORT 7000
#define LAST_PORT 7999

// Each map holds the chosen listener in its only slot.
struct {
	__uint(type, BPF_MAP_TYPE_SOCKMAP);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} chosen SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_REUSEPORT_SOCKARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} standby SEC(".maps");

SEC("sk_reuseport")
int pick(struct sk_reuseport_md *ctx)
{
	__u32 slot = 0;

	// With both maps empty, the kernel picks by hash as usual.
	if (bpf_sk_select_reuseport(ctx, &chosen, &slot, 0))
		bpf_sk_select_reuseport(ctx, &standby, &slot, 0);
	return SK_PASS;
}

SEC("sk_lookup")
int steer(struct bpf_sk_lookup *ctx)
{
	__u32 slot = 0;

	if (ctx->local_port < FIRST_PORT || ctx->local_port > LAST_PORT)
		return SK_PASS;

	struct bpf_sock *listener = bpf_map_lookup_elem(&chosen, &slot);

	if (listener) {
		bpf_sk_assign(ctx, listener, 0);
		bpf_sk_release(listener);
	}
	return SK_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

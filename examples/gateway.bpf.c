// An application to upgrade with `app apply`. gateway-2.bpf.c is its second version.
//
// `ingress` hands each packet down a chain of tail calls, which notes UDP connections and then
// admits the packet. A packet that falls out of the chain is dropped. `egress` counts what the
// processes of a cgroup send.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#ifndef VERSION
#define VERSION 1
#endif

enum stage { TRACK, ADMIT, STAGES };
enum counter { ADMITTED, DROPPED, SENT, COUNTERS };

struct peer {
	__be32 address;
	__be16 port;
	__u16 pad;
};

struct connection {
#if VERSION == 1
	__u32 packets;
	__u32 bytes;
#else
	__u64 last_seen;
	__u64 bytes;
	__u64 packets;
#endif
};

struct headers {
	struct ethhdr eth;
	struct iphdr ip;
	struct udphdr udp;
} __attribute__((packed));

const volatile __u32 version = VERSION;
__u32 longest_packet = 1514;
__u64 connections_opened;

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 65536);
	__type(key, struct peer);
	__type(value, struct connection);
} connections SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, COUNTERS);
	__type(key, __u32);
	__type(value, __u64);
} counters SEC(".maps");

int track(struct xdp_md *ctx);
int admit(struct xdp_md *ctx);

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, STAGES);
	__type(key, __u32);
	__array(values, int(struct xdp_md *));
} stages SEC(".maps") = { .values = { [TRACK] = track, [ADMIT] = admit } };

static __always_inline void count(__u32 counter)
{
	__u64 *value = bpf_map_lookup_elem(&counters, &counter);

	if (value)
		__sync_fetch_and_add(value, 1);
}

static __always_inline int go_to(struct xdp_md *ctx, enum stage stage)
{
	// This returns only if the slot is empty.
	bpf_tail_call(ctx, &stages, stage);
	count(DROPPED);
	return XDP_DROP;
}

SEC("xdp")
int ingress(struct xdp_md *ctx)
{
	return go_to(ctx, TRACK);
}

SEC("xdp")
int track(struct xdp_md *ctx)
{
	struct headers *packet = (void *)(long)ctx->data;

	if ((void *)(packet + 1) > (void *)(long)ctx->data_end ||
	    packet->eth.h_proto != bpf_htons(ETH_P_IP) ||
	    packet->ip.ihl * 4 != sizeof(packet->ip) || packet->ip.protocol != IPPROTO_UDP)
		return go_to(ctx, ADMIT);

	struct peer peer = { packet->ip.saddr, packet->udp.source };
	struct connection fresh = {}, *connection;

	if (bpf_map_update_elem(&connections, &peer, &fresh, BPF_NOEXIST) == 0)
		__sync_fetch_and_add(&connections_opened, 1);
	connection = bpf_map_lookup_elem(&connections, &peer);
	if (connection) {
		__sync_fetch_and_add(&connection->packets, 1);
		__sync_fetch_and_add(&connection->bytes, bpf_ntohs(packet->ip.tot_len));
#if VERSION > 1
		connection->last_seen = bpf_ktime_get_ns();
#endif
	}
	return go_to(ctx, ADMIT);
}

SEC("xdp")
int admit(struct xdp_md *ctx)
{
	if (ctx->data_end - ctx->data > longest_packet) {
		count(DROPPED);
		return XDP_DROP;
	}
	count(ADMITTED);
	return XDP_PASS;
}

SEC("cgroup_skb/egress")
int egress(struct __sk_buff *skb)
{
	count(SENT);
	return 1;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

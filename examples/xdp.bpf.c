// Sorts UDP packets by destination port as they arrive at a device.
//
// Port 9 is dropped, and port 7 leaves through the device in `exits`. Any other goes to the program
// in `policy`, which labels it in the metadata in front of the packet. A tc program turns that label
// into the packet's mark, which routing, nftables and sockets can see.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define REDIRECTED_PORT 7
#define DROPPED_PORT 9

struct headers {
	struct ethhdr eth;
	struct iphdr ip;
	struct udphdr udp;
} __attribute__((packed));

struct metadata {
	__u32 label;
};

struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} exits SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} policy SEC(".maps");

SEC("xdp")
int sort(struct xdp_md *ctx)
{
	struct headers *packet = (void *)(long)ctx->data;

	if ((void *)(packet + 1) > (void *)(long)ctx->data_end ||
	    packet->eth.h_proto != bpf_htons(ETH_P_IP) ||
	    packet->ip.ihl * 4 != sizeof(packet->ip) || packet->ip.protocol != IPPROTO_UDP)
		return XDP_PASS;

	switch (bpf_ntohs(packet->udp.dest)) {
	case DROPPED_PORT:
		return XDP_DROP;
	case REDIRECTED_PORT:
		return bpf_redirect_map(&exits, 0, XDP_PASS);
	}
	// This returns only if the slot is empty.
	bpf_tail_call(ctx, &policy, 0);
	return XDP_PASS;
}

static __always_inline int label(struct xdp_md *ctx, __u32 value)
{
	if (bpf_xdp_adjust_meta(ctx, -(int)sizeof(struct metadata)))
		return XDP_PASS;

	struct metadata *metadata = (void *)(long)ctx->data_meta;

	if ((void *)(metadata + 1) <= (void *)(long)ctx->data)
		metadata->label = value;
	return XDP_PASS;
}

SEC("xdp")
int label_1(struct xdp_md *ctx)
{
	return label(ctx, 1);
}

SEC("xdp")
int label_2(struct xdp_md *ctx)
{
	return label(ctx, 2);
}

// A receiver of redirected packets on a veth needs an XDP program of its own.
SEC("xdp")
int pass(struct xdp_md *ctx)
{
	return XDP_PASS;
}

SEC("tc")
int mark(struct __sk_buff *skb)
{
	struct metadata *metadata = (void *)(long)skb->data_meta;

	if ((void *)(metadata + 1) <= (void *)(long)skb->data)
		skb->mark = metadata->label;
	return TC_ACT_UNSPEC;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

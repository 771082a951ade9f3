// Hands a value from XDP to tc. The XDP program notes a frame's length in the metadata in front of
// it, and the tc program makes that the packet's mark, which routing, nftables and sockets can see.
#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_helpers.h>

struct metadata {
	__u32 frame_length;
};

SEC("xdp")
int note_length(struct xdp_md *ctx)
{
	if (bpf_xdp_adjust_meta(ctx, -(int)sizeof(struct metadata)))
		return XDP_PASS;

	struct metadata *metadata = (void *)(long)ctx->data_meta;

	if ((void *)(metadata + 1) <= (void *)(long)ctx->data)
		metadata->frame_length = bpf_xdp_get_buff_len(ctx);
	return XDP_PASS;
}

SEC("tc")
int mark(struct __sk_buff *skb)
{
	struct metadata *metadata = (void *)(long)skb->data_meta;

	if ((void *)(metadata + 1) <= (void *)(long)skb->data)
		skb->mark = metadata->frame_length;
	return TC_ACT_UNSPEC;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

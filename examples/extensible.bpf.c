// An XDP program that leaves its decision to a function, which extension.bpf.c can replace.
#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_helpers.h>

// It must be global and not inlined, so that the kernel verifies it by itself.
__noinline int accepts(__u32 packet_length)
{
	return packet_length >= ETH_HLEN;
}

SEC("xdp")
int filter(struct xdp_md *ctx)
{
	return accepts(ctx->data_end - ctx->data) ? XDP_PASS : XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

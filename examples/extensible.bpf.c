// An XDP program that leaves its decision to a function, which extension.bpf.c can replace.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

// It must be global and not inlined, so that the kernel verifies it by itself.
__noinline int accepts(__u32 packet_length)
{
	// Without volatile, the compiler would carry the constant into the caller.
	volatile int everything = 1;

	return everything;
}

SEC("xdp")
int filter(struct xdp_md *ctx)
{
	return accepts(ctx->data_end - ctx->data) ? XDP_PASS : XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

// Replaces the function `accepts` of extensible.bpf.c while that program runs.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

const volatile __u32 longest = 500;

// The signature must be that of the function that is replaced.
SEC("freplace/accepts")
int accepts_short(__u32 packet_length)
{
	return packet_length <= longest;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

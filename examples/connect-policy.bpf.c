// Policies for the IPv4 connections of a cgroup, to attach with a link and swap while it runs.
#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define DENY 0
#define ALLOW 1

__u64 attempts;

SEC("cgroup/connect4")
int deny_telnet(struct bpf_sock_addr *ctx)
{
	return ctx->user_port == bpf_htons(23) ? DENY : ALLOW;
}

SEC("cgroup/connect4")
int deny_smtp(struct bpf_sock_addr *ctx)
{
	return ctx->user_port == bpf_htons(25) ? DENY : ALLOW;
}

// Every program of the hook runs, so this one also counts what another denies.
SEC("cgroup/connect4")
int count_attempts(struct bpf_sock_addr *ctx)
{
	__sync_fetch_and_add(&attempts, 1);
	return ALLOW;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

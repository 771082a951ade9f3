// A TCP congestion control algorithm, "fixed_window", whose window never changes.
//
// It shows how struct_ops works. Don't use it on a network that others share.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

struct sock;

struct tcp_sock {
	__u32 snd_cwnd;
} __attribute__((preserve_access_index));

// The members that are set. The loader matches them to the kernel's struct by name.
struct tcp_congestion_ops {
	void (*init)(struct sock *sk);
	void (*cong_avoid)(struct sock *sk, __u32 ack, __u32 acked);
	__u32 (*ssthresh)(struct sock *sk);
	__u32 (*undo_cwnd)(struct sock *sk);
	char name[16];
};

#define WINDOW 7 // segments

__u64 connections;

SEC("struct_ops")
void BPF_PROG(fixed_init, struct sock *sk)
{
	__sync_fetch_and_add(&connections, 1);
}

SEC("struct_ops")
void BPF_PROG(fixed_cong_avoid, struct sock *sk)
{
	((struct tcp_sock *)sk)->snd_cwnd = WINDOW;
}

SEC("struct_ops")
__u32 BPF_PROG(fixed_ssthresh)
{
	return WINDOW;
}

SEC("struct_ops")
__u32 BPF_PROG(fixed_undo_cwnd)
{
	return WINDOW;
}

SEC(".struct_ops")
struct tcp_congestion_ops fixed_window = {
	.init = (void *)fixed_init,
	.cong_avoid = (void *)fixed_cong_avoid,
	.ssthresh = (void *)fixed_ssthresh,
	.undo_cwnd = (void *)fixed_undo_cwnd,
	.name = "fixed_window",
};

char LICENSE[] SEC("license") = "Dual MIT/GPL";

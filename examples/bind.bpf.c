// Confines a cgroup's servers to one address: a socket that binds the wildcard address gets
// 127.0.0.2 or ::1 instead.
#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define ALLOW 1
#define CHOSEN_IP4 0x7f000002

SEC("cgroup/bind4")
int bind4(struct bpf_sock_addr *ctx)
{
	if (ctx->user_ip4 == 0)
		ctx->user_ip4 = bpf_htonl(CHOSEN_IP4);
	return ALLOW;
}

SEC("cgroup/bind6")
int bind6(struct bpf_sock_addr *ctx)
{
	if ((ctx->user_ip6[0] | ctx->user_ip6[1] | ctx->user_ip6[2] | ctx->user_ip6[3]) == 0)
		ctx->user_ip6[3] = bpf_htonl(1);
	return ALLOW;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

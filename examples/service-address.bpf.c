// A service address without NAT. In the cgroup, 127.0.0.10:80 stands for the backend
// 127.0.0.20:8080: addresses are rewritten on their way into the kernel and back on their way out,
// so applications never see the backend's.
#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define ALLOW 1

struct endpoint {
	__u32 ip;
	__u16 port;
};

#define SERVICE ((struct endpoint){ 0x7f00000a, 80 })
#define BACKEND ((struct endpoint){ 0x7f000014, 8080 })

static __always_inline int rewrite(struct bpf_sock_addr *ctx, struct endpoint from,
				   struct endpoint to)
{
	if (ctx->user_ip4 == bpf_htonl(from.ip) && ctx->user_port == bpf_htons(from.port)) {
		ctx->user_ip4 = bpf_htonl(to.ip);
		ctx->user_port = bpf_htons(to.port);
	}
	return ALLOW;
}

SEC("cgroup/bind4")
int bind4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, SERVICE, BACKEND);
}

SEC("cgroup/connect4")
int connect4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, SERVICE, BACKEND);
}

SEC("cgroup/sendmsg4")
int sendmsg4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, SERVICE, BACKEND);
}

SEC("cgroup/getsockname4")
int getsockname4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, BACKEND, SERVICE);
}

SEC("cgroup/getpeername4")
int getpeername4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, BACKEND, SERVICE);
}

SEC("cgroup/recvmsg4")
int recvmsg4(struct bpf_sock_addr *ctx)
{
	return rewrite(ctx, BACKEND, SERVICE);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

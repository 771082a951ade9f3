// Two policies for a cgroup: a socket cannot ask for a TTL above 16, and the key of TCP Fast Open
// cannot be read.
#include <linux/bpf.h>
#include <linux/in.h>

#include <bpf/bpf_helpers.h>

#define DENY 0
#define ALLOW 1
#define MAX_TTL 16

static const char secret[] = "net/ipv4/tcp_fastopen_key";

SEC("cgroup/setsockopt")
int limit_ttl(struct bpf_sockopt *ctx)
{
	int *ttl = ctx->optval;

	if (ctx->level != IPPROTO_IP || ctx->optname != IP_TTL ||
	    (void *)(ttl + 1) > ctx->optval_end) {
		// A program sees only one page of a value. Length 0 keeps the caller's, whole.
		ctx->optlen = 0;
		return ALLOW;
	}
	if (*ttl > MAX_TTL)
		*ttl = MAX_TTL;
	return ALLOW;
}

SEC("cgroup/sysctl")
int hide_key(struct bpf_sysctl *ctx)
{
	char name[sizeof(secret)] = {};

	if (ctx->write || bpf_sysctl_get_name(ctx, name, sizeof(name), 0) < 0)
		return ALLOW;
	return bpf_strncmp(name, sizeof(name), secret) == 0 ? DENY : ALLOW;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

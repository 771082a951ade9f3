// Lets a cgroup open /dev/null, and no other device.
#include <linux/bpf.h>
#include <linux/major.h>

#include <bpf/bpf_helpers.h>

#define NULL_MINOR 3

SEC("cgroup/dev")
int only_null(struct bpf_cgroup_dev_ctx *ctx)
{
	// The upper half holds the kind of access: read, write or mknod.
	__u16 device_type = ctx->access_type & 0xffff;

	return device_type == BPF_DEVCG_DEV_CHAR && ctx->major == MEM_MAJOR &&
	       ctx->minor == NULL_MINOR;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

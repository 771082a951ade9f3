// Watches and steers mkdir with the four kinds of program that run from a BPF trampoline.
//
// Only directories named "over-quota" and "forbidden" are affected.
#include <linux/bpf.h>
#include <linux/errno.h>
#include <stdbool.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

struct inode;

struct qstr {
	const unsigned char *name;
} __attribute__((preserve_access_index));

struct dentry {
	struct qstr d_name;
} __attribute__((preserve_access_index));

__u64 calls;
__u64 failures;

static __always_inline bool is_named(struct dentry *dentry, const char *wanted)
{
	char name[16] = {};

	bpf_probe_read_kernel_str(name, sizeof(name), dentry->d_name.name);
	return bpf_strncmp(name, sizeof(name), wanted) == 0;
}

// A function's name is no stable interface, but those of the security hooks seldom change.
SEC("fentry/security_inode_mkdir")
int BPF_PROG(count_calls)
{
	__sync_fetch_and_add(&calls, 1);
	return 0;
}

// An fexit program sees the arguments and then the result.
SEC("fexit/security_inode_mkdir")
int BPF_PROG(count_failures, struct inode *parent, struct dentry *dentry, unsigned short mode,
	     int result)
{
	if (result < 0)
		__sync_fetch_and_add(&failures, 1);
	return 0;
}

// With a result other than 0, the function itself is skipped and its caller gets that result.
SEC("fmod_ret/security_inode_mkdir")
int BPF_PROG(fake_quota, struct inode *parent, struct dentry *dentry)
{
	return is_named(dentry, "over-quota") ? -EDQUOT : 0;
}

SEC("lsm/inode_mkdir")
int BPF_PROG(forbid, struct inode *parent, struct dentry *dentry)
{
	return is_named(dentry, "forbidden") ? -EACCES : 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

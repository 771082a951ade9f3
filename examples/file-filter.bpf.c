// Keeps the processes of one cgroup from opening certain files: by inode, by file system or by mode.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

// Unlike an lsm program, an lsm_cgroup program returns 0 to deny, and the caller gets EPERM.
#define DENY 0
#define ALLOW 1

// Only the fields that are read. The loader finds where the running kernel keeps them.
struct super_block {
	unsigned long s_magic;
	__u32 s_dev;
} __attribute__((preserve_access_index));

struct inode {
	unsigned short i_mode;
	unsigned long i_ino;
	struct super_block *i_sb;
} __attribute__((preserve_access_index));

struct file {
	struct inode *f_inode;
} __attribute__((preserve_access_index));

// What `stat -c '%Hd %Ld %i'` prints.
struct file_id {
	__u32 major;
	__u32 minor;
	__u64 inode;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, struct file_id);
	__type(value, __u64); // how often it was denied
} denied_files SEC(".maps");

// A file system's magic number, as `stat -f -c 0x%t` prints it.
const volatile __u64 denied_file_system = 0;
// Files with any of these mode bits, such as 04000 for set-user-ID.
const volatile __u16 denied_mode = 0;

SEC("lsm_cgroup/file_open")
int BPF_PROG(filter_open, struct file *file)
{
	struct inode *inode = file->f_inode;
	struct super_block *sb = inode->i_sb;
	struct file_id id = {
		.major = sb->s_dev >> 20,
		.minor = sb->s_dev & 0xfffff,
		.inode = inode->i_ino,
	};
	__u64 *denials = bpf_map_lookup_elem(&denied_files, &id);

	if (denials) {
		__sync_fetch_and_add(denials, 1);
		return DENY;
	}
	if (sb->s_magic == denied_file_system || (inode->i_mode & denied_mode))
		return DENY;
	return ALLOW;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

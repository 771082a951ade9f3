// An iterator that prints one line for each BPF map in the kernel.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

// Only the fields that are read. The loader finds where the running kernel keeps them.
struct bpf_map {
	__u32 id;
	__u32 max_entries;
	char name[16];
} __attribute__((preserve_access_index));

struct bpf_iter_meta {
	struct seq_file *seq;
	__u64 seq_num;
} __attribute__((preserve_access_index));

struct bpf_iter__bpf_map {
	struct bpf_iter_meta *meta;
	struct bpf_map *map;
} __attribute__((preserve_access_index));

SEC("iter/bpf_map")
int list_maps(struct bpf_iter__bpf_map *ctx)
{
	struct seq_file *out = ctx->meta->seq;
	struct bpf_map *map = ctx->map;

	// After the last map, the program runs once more with none.
	if (!map)
		return 0;
	if (ctx->meta->seq_num == 0)
		BPF_SEQ_PRINTF(out, "%8s %-16s %s\n", "ID", "NAME", "CAPACITY");
	BPF_SEQ_PRINTF(out, "%8u %-16s %u\n", map->id, map->name, map->max_entries);
	return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";

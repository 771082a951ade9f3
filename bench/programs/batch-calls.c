/* Reads a pinned hash map with batch calls, and does nothing with the entries. */
#include <errno.h>
#include <stdlib.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

enum { ENTRIES = 8192 };

int main(int argc, char **argv)
{
	struct bpf_map_info info = {};
	__u32 length = sizeof(info), bucket, count;
	int map = bpf_obj_get(argv[1]), result = 0;

	if (map < 0 || bpf_map_get_info_by_fd(map, &info, &length))
		return 1;
	void *keys = calloc(ENTRIES, info.key_size);
	void *values = calloc(ENTRIES, (info.value_size + 7) * libbpf_num_possible_cpus());

	for (void *from = NULL; result == 0; from = &bucket) {
		count = ENTRIES;
		result = bpf_map_lookup_batch(map, from, &bucket, keys, values, &count, NULL);
	}
	return result != -ENOENT;
}

/* Reads COUNT records from a pinned ring buffer with libbpf, and checks their order. */
#include <stdio.h>
#include <stdlib.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

static unsigned seen, gaps, last;

static int on_record(void *context, void *data, size_t size)
{
	unsigned sequence = *(unsigned *)data;

	gaps += seen++ > 0 && sequence != last + 1;
	last = sequence;
	return 0;
}

int main(int argc, char **argv)
{
	struct ring_buffer *ring = ring_buffer__new(bpf_obj_get(argv[1]), on_record, NULL, NULL);
	unsigned count = atoi(argv[2]);

	while (seen < count)
		if (!ring || ring_buffer__poll(ring, -1) < 0)
			return 1;
	printf("%u records, %u gaps\n", seen, gaps);
	return 0;
}
